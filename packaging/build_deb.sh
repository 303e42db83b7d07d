#!/bin/bash
# Builds a Debian package. The same inputs give the same bytes.
#
# Usage: build_deb.sh OUTPUT CONTROL SLABCACHED SLABCTL [DOCUMENT]...
# CONTROL is the folder with the package's control files: debian or debian-memcached.
set -euo pipefail
output=$1 control=$2 server=$3 ctl=$4
shift 4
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
install -D -m 644 -t "$root/usr/share/doc/slabcached" "$@"
install -D -m 644 -t "$root/usr/share/doc/slabcached/examples" "$here"/{alerts.yml,slabcached.toml}
install_manual "$server"
install_manual "$ctl"

install -D -m 755 -t "$root/DEBIAN" "$here/$control"/{pre,post}*
depends=$(library_dependencies)
if [[ $control == debian ]]; then
  install -D -m 644 -t "$root/etc/slabcached" "$here/slabcached.toml"
  install -D -m 644 -t "$root/lib/systemd/system" "$here/slabcached.service"
  echo /etc/slabcached/slabcached.toml >"$root/DEBIAN/conffiles"
else
  ln -s slabcached "$root/usr/bin/memcached"
fi
size=$(du -sk --apparent-size "$root" | cut -f 1)
sed -e "s/@VERSION@/$version/" -e "s/@ARCHITECTURE@/$(dpkg --print-architecture)/" \
  -e "s/@SIZE@/$size/" -e "s#@LIBRARIES@#$depends#" "$here/$control/control" >"$root/DEBIAN/control"
(cd "$root" && find -- * -type f ! -path 'DEBIAN/*' ! -path 'etc/*' | sort | xargs md5sum >DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$output" >/dev/null
