// PagePool: the memory of all caches, under one limit.

#ifndef SLABCACHED_CACHE_PAGE_POOL_H_
#define SLABCACHED_CACHE_PAGE_POOL_H_

#include "cache/memory/page_pool.h"

#endif  // SLABCACHED_CACHE_PAGE_POOL_H_
