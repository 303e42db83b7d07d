// slabctl: looks at and changes a running slabcached, and works on its snapshots.

#include "server/ctl/program.h"
#include "snapshot/built_in_stores.h"

int main(int argc, char** argv) {
  return slabcached::ctl::Main(argc, argv, slabcached::snapshot::BuiltInStores());
}
