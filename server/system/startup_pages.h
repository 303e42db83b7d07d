#ifndef SLABCACHED_SERVER_SYSTEM_STARTUP_PAGES_H_
#define SLABCACHED_SERVER_SYSTEM_STARTUP_PAGES_H_

namespace slabcached::server {

// Unmaps the code and constants that starting up has touched. Loading and initialising the shared
// libraries makes about 12 MiB of them resident, most of which is never read again; the rest comes
// back from the page cache when it is needed.
void DropStartupPages();

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_SYSTEM_STARTUP_PAGES_H_
