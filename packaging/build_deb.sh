#!/bin/bash
# Builds the Debian package. The same inputs give the same bytes.
#
# Usage: build_deb.sh OUTPUT SLABCACHED SLABCTL [DOCUMENT]...
set -euo pipefail
output=$1 server=$2 ctl=$3
shift 3
here=$(dirname "$0")
umask 022
export LC_ALL=C SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-1700000000}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
version=$("$server" --version | cut -d ' ' -f 2)

# A page's synopsis of options is the program's own help, so the two cannot differ.
install_manual() {
  local name=${1##*/}
  "$1" --help | sed -e '1d' -e 's/\\/\\e/g' -e 's/-/\\-/g' -e 's/^/\\\&/' >"$work/help"
  mkdir -p "$root/usr/share/man/man1"
  sed -e "s/@VERSION@/$version/" -e "/@HELP@/{r $work/help" -e 'd}' "$here/$name.1" |
    gzip -9n >"$root/usr/share/man/man1/$name.1.gz"
}

# dpkg-shlibdeps runs only in a source package's tree.
library_dependencies() (
  cd "$work"
  mkdir debian
  touch debian/control
  dpkg-shlibdeps -O --warnings=0 "$root"/usr/bin/* | sed -n 's/^shlibs:Depends=//p'
)

install -D -s -m 755 -t "$root/usr/bin" "$server" "$ctl"
install -D -m 644 -t "$root/etc/slabcached" "$here/slabcached.toml"
install -D -m 644 -t "$root/lib/systemd/system" "$here/slabcached.service"
install -D -m 644 -t "$root/usr/share/doc/slabcached" "$@"
install -D -m 644 -t "$root/usr/share/doc/slabcached/examples" "$here"/{alerts.yml,slabcached.toml}
install_manual "$server"
install_manual "$ctl"

install -D -m 755 -t "$root/DEBIAN" "$here"/debian/{postinst,prerm,postrm}
depends=$(library_dependencies)
size=$(du -sk --apparent-size "$root" | cut -f 1)
sed -e "s/@VERSION@/$version/" -e "s/@ARCHITECTURE@/$(dpkg --print-architecture)/" \
  -e "s/@SIZE@/$size/" -e "s#@LIBRARIES@#$depends#" "$here/debian/control" >"$root/DEBIAN/control"
echo /etc/slabcached/slabcached.toml >"$root/DEBIAN/conffiles"
(cd "$root" && find lib usr -type f | sort | xargs md5sum >DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$output" >/dev/null
