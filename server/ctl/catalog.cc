#include "server/ctl/catalog.h"

#include <cstdint>

#include "absl/strings/str_format.h"

namespace slabcached::ctl {
namespace {

constexpr char kSettingsHelp[] =
    R"(A setting is KEY=VALUE or --KEY VALUE. An empty value restores the default.
  listen=HOST:PORT            its own listener; also unix:PATH or tls:HOST:PORT; may be repeated
  prefix=TEXT                 keys on the shared listener that start so are the tenant's
  reserve=SIZE                below this it never loses an item to a neighbour
  limit=SIZE                  the most memory that it may hold
  weight=NUMBER               what its hits are worth when memory is shared out (1)
  max_connections=N
  max_requests_per_second=N
  persist=true|false          whether snapshots keep its items (true)
  compression=auto|off        whether cold values are packed when memory is short (auto)
  password_file=FILE          read by the server, and relative to its config file
  password_hash=HASH          from `slabctl hash-password`; `password=` takes the password away
Any other key of a tenant in the config file works too.

  --ask-password   read a password from the terminal or standard input, and send its hash

Examples:
  slabctl tenants add ads listen=127.0.0.1:11304 reserve=64MiB --ask-password
  slabctl tenants set ads limit=1GiB weight=2
)";

constexpr char kConfirmHelp[] = "  --yes   do not ask; only a terminal is ever asked\n";

constexpr CommandSpec kCommands[] = {
    {"tenants list", "", "list the tenants, their memory and their hit ratios", ListTenants, 0, 0,
     "",
     "HITS and EVICTED count from the tenant's start; `top` has the present rates. ADVICE says\n"
     "whether more memory would win hits (grow) or half would do (shrink).\n"},
    {"tenants show", "NAME", "show a tenant's settings, figures and sizing advice", ShowTenant, 1,
     1},
    {"tenants add", "NAME [KEY=VALUE]...", "add a tenant", AddTenant, 1, SIZE_MAX, "ask-password",
     kSettingsHelp},
    {"tenants set", "NAME KEY=VALUE...", "change a tenant's settings", SetTenant, 1, SIZE_MAX,
     "ask-password", kSettingsHelp},
    {"tenants remove", "NAME", "remove a tenant, its items and its connections", RemoveTenant, 1, 1,
     "yes", kConfirmHelp},
    {"tenants flush", "NAME", "drop all of a tenant's items", FlushTenant, 1, 1, "yes",
     kConfirmHelp},
    {"tenants warm", "[NAME]", "copy a tenant from another server, or show how far that is",
     WarmTenant, 0, 1,
     "from= all stop no-wait login= password-file= from-token-file= ca-cert= cert= rate=",
     R"(Once all is copied, changes at the source still count, until it has gone or you say --stop.

  --from ADDRESS           a memcached or slabcached: HOST:PORT, tls:HOST:PORT or unix:PATH
  --all                    every tenant, from the source's tenant of the same name
  --stop                   end the warming, and keep the copies
  --no-wait                return once it has started
  --login NAME             with --password-file FILE, a login at the source
  --from-token-file FILE   the admin token of a slabcached; --all needs it
  --ca-cert FILE           on the server: whom to trust, if not the system's authorities
  --cert FILE              on the server: a client certificate and its key
  --rate SIZE              the most that is copied in a second (160MiB)
)"},
    {"keys hot", "NAME", "list a tenant's busiest keys, and its hits by prefix", ShowHotKeys, 1, 1,
     "time= prefix= delimiter= count=",
     R"(It samples the requests that come while it runs. Needs the token.

  --time TIME        how long to listen (2s)
  --prefix TEXT      only keys that start so, grouped by what follows; \xNN is any byte
  --delimiter CHAR   what ends a prefix (:)
  --count N          rows in each table (20)
)"},
    {"keys big", "NAME", "list a tenant's largest keys, and its memory by prefix", ShowBigKeys, 1,
     1, "all prefix= delimiter= count=",
     R"(Of a large tenant it looks at a sample. MEMORY is less than VALUE where values are packed or on
flash. Needs the token.

  --all              look at every item, on a quarter of one core
  --prefix TEXT      only keys that start so, grouped by what follows; \xNN is any byte
  --delimiter CHAR   what ends a prefix (:)
  --count N          rows in each table (20)
)"},
    {"keys delete", "NAME --prefix TEXT", "delete the keys that start so, and wait for it",
     DeleteKeys, 1, 1, "prefix= yes no-wait",
     R"(They go from memory, flash and the snapshot, while requests are served. Keys that are written
meanwhile may stay.

  --prefix TEXT   the start of the whole key, as `keys big` shows it; \xNN is any byte
  --yes           do not ask; only a terminal is ever asked
  --no-wait       return once it has started
)"},
    {"slabs", "[TENANT]", "list the slab classes that have pages", ShowSlabs, 0, 1, "",
     "FULL is the share of chunks in use, and WASTE the share of those that items do not fill.\n"},
    {"moves", "", "list the latest page moves", ShowMoves},
    {"top", "", "watch the tenants' rates", Top, 0, 0, "interval= count= sort=",
     R"(On a terminal it fills the screen until q or Ctrl-C. With --json each reading is one line.
WAITS/S counts throttled connections, and PAGES/S pages won less pages lost.

  --interval TIME   between readings (1s)
  --count N         print N readings and stop
  --sort COLUMN     requests (default), memory, misses, evictions or name
)"},
    {"ready", "", "succeed if the server is serving; needs no token", ShowReadiness, 0, 0,
     "warm=", "  --warm SHARE   and if this much of warm_from has arrived, as in 0.9\n"},
    {"reload", "", "read the config again; a bad one changes nothing", Reload},
    {"upgrade", "", "replace the server's process, and keep its connections and items", Upgrade, 0,
     0, "timeout=",
     R"(It starts the program now on disk with the config now on disk, and waits until that has all the
items. If it cannot start, the old process serves on. TLS connections close between requests.
  --timeout TIME   for the new program to start (30s)
)"},
    {"snapshot save", "", "save a snapshot now, and wait for it", SaveSnapshot, 0, 0, "no-wait",
     "  --no-wait   return once the save has been requested\n"},
    {"snapshot status", "", "show the latest snapshot, save and restore", ShowSnapshot},
    {"snapshot inspect", "SOURCE", "list the tenants in a snapshot on disk"},
    {"snapshot verify", "SOURCE", "read all of a snapshot, and report damage"},
    {"snapshot export", "SOURCE FILE", "copy a snapshot, or some tenants, to one file"},
    {"snapshot import", "SOURCE FOLDER", "copy a snapshot, or some tenants, to a folder"},
    {"hash-password", "", "make a password_hash from a password", PrintPasswordHash, 0, 0, "",
     "It asks twice on a terminal, or else reads one line of standard input. It needs no "
     "server.\n"},
};

std::string Synopsis(const CommandSpec& command) {
  return absl::StrFormat("%s%s%s", command.words, command.operands.empty() ? "" : " ",
                         command.operands);
}

std::string CommonHelp() {
  return absl::StrFormat(R"(Options:
  --admin HOST:PORT   the server's admin address ($SLABCTL_ADMIN, or %s)
  --token-file FILE   holds the admin token ($SLABCTL_TOKEN_FILE, or $SLABCTL_TOKEN itself;
                      for the default address, %s)
  --json              print JSON instead of text
  -h, --help          print help; after a command, that command's
  -V, --version       print the version

Exit status: 0 done, 1 refused or failed, 2 wrong command line, 3 no server, 4 wrong or no token.
)",
                         kDefaultAdmin, kDefaultTokenFile);
}

}  // namespace

std::span<const CommandSpec> Catalog() { return kCommands; }

std::string GeneralHelp(std::string_view group) {
  std::string help = "Usage: slabctl [OPTIONS] COMMAND\n\nCommands:\n";
  for (const CommandSpec& command : kCommands) {
    if (!command.words.starts_with(group)) continue;
    absl::StrAppendFormat(&help, "  %-32s %s\n", Synopsis(command), command.summary);
  }
  return help + "\n" + CommonHelp();
}

std::string UsageLine(const CommandSpec& command) {
  return "Usage: slabctl [OPTIONS] " + Synopsis(command) + "\n";
}

std::string CommandHelp(const CommandSpec& command) {
  return absl::StrFormat("%s  %s\n\n%s%s%s", UsageLine(command), command.summary, command.details,
                         command.details.empty() ? "" : "\n", CommonHelp());
}

}  // namespace slabcached::ctl
