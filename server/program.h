// slabcached as a library, for a program that offers snapshot stores of its own.

#ifndef SLABCACHED_SERVER_PROGRAM_H_
#define SLABCACHED_SERVER_PROGRAM_H_

#include "snapshot/store_registry.h"

namespace slabcached::server {

// Reads the flags and the config, and then checks them or serves. Returns the exit status. It takes
// over the process's signals and may fork, so call it from main, before any other thread exists.
int Main(int argc, char** argv, const snapshot::StoreRegistry& stores);

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_PROGRAM_H_
