# A pool for each tenant, over that tenant's port on every node. Keys are placed by the nodes'
# names, so a node can move to another address and keep its keys.
shop:
  listen: 127.0.0.1:11401
  hash: fnv1a_64
  distribution: ketama
  timeout: 1000
  # Ejecting a node sends its keys elsewhere for a while, after which it serves old values.
  auto_eject_hosts: false
  servers:
    - 127.0.0.1:11411:1 node1
    - 127.0.0.1:11421:1 node2
    - 127.0.0.1:11431:1 node3

search:
  listen: 127.0.0.1:11402
  hash: fnv1a_64
  distribution: ketama
  timeout: 1000
  auto_eject_hosts: false
  servers:
    - 127.0.0.1:11412:1 node1
    - 127.0.0.1:11422:1 node2
    - 127.0.0.1:11432:1 node3
