// PageSource, PageDonor and PageOffer: where a cache gets its pages, and how it gives them up.

#ifndef SLABCACHED_CACHE_PAGE_SOURCE_H_
#define SLABCACHED_CACHE_PAGE_SOURCE_H_

#include "cache/memory/page_source.h"
#include "cache/page_pool.h"

#endif  // SLABCACHED_CACHE_PAGE_SOURCE_H_
