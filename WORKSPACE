workspace(name = "slabcached")

load("//third_party:dependencies.bzl", "slabcached_dependencies")

slabcached_dependencies()
