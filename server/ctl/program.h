// slabctl as a library, for a program that offers snapshot stores of its own.

#ifndef SLABCACHED_SERVER_CTL_PROGRAM_H_
#define SLABCACHED_SERVER_CTL_PROGRAM_H_

#include "snapshot/store_registry.h"

namespace slabcached::ctl {

// Runs one command, and returns the exit status. Call it from main: it sets how signals are
// handled.
int Main(int argc, char** argv, const snapshot::StoreRegistry& stores);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_PROGRAM_H_
