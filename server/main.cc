// slabcached, with the built-in snapshot stores.

#include "server/program.h"
#include "snapshot/built_in_stores.h"

int main(int argc, char** argv) {
  return slabcached::server::Main(argc, argv, slabcached::snapshot::BuiltInStores());
}
