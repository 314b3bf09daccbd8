#!/bin/sh
# Installs the C libraries, their headers and their pkg-config file. It builds nothing.
set -eu
here=$(cd "$(dirname "$0")" && pwd)

fail() {
    echo "error: $1" >&2
    exit 2
}

if [ $# -ne 1 ] || [ "${1#/}" = "$1" ]; then
    cat >&2 <<END
usage: install.sh PREFIX        an absolute path, such as /usr/local
  BUILD_DIR   where libecall_ffi.a and libecall_ffi.so are (default: target/release)
  LIBDIR      where they go, absolute or under PREFIX (default: lib)
  DESTDIR     a staging folder, put before every path
END
    exit 2
fi
prefix=${1%/}
built=${BUILD_DIR:-${CARGO_TARGET_DIR:-$here/../../target}/release}
case ${LIBDIR:=lib} in
/*) libdir=$LIBDIR pc_libdir=$LIBDIR ;;
*) libdir=$prefix/$LIBDIR pc_libdir="\${prefix}/$LIBDIR" ;;
esac
for file in libecall_ffi.a libecall_ffi.so; do
    [ -f "$built/$file" ] || fail "$built/$file is missing; run: cargo build --release -p ecall-ffi"
done

# A packaged crate states its version; in the repository, the workspace does.
version=$(cat "$here/Cargo.toml" "$here/../../Cargo.toml" 2>/dev/null |
    sed -n 's/^version = "\(.*\)"$/\1/p' | head -n 1)
[ -n "$version" ] || fail "no version in $here/Cargo.toml or its workspace"
alsa=
if grep -q 'libasound\.so' "$built/libecall_ffi.so"; then alsa='-lasound '; fi

# A path as pkg-config reads it, and that as sed's replacement.
quoted() { printf '%s\n' "$1" | sed -e 's/[ #]/\\&/g' -e 's/[\\&|]/\\&/g'; }

lib=${DESTDIR:-}$libdir
include=${DESTDIR:-}$prefix/include
umask 022
mkdir -p "$lib/pkgconfig" "$include"
install -m 644 "$here/include/ecall.h" "$here/include/ecall_evs.h" "$include"
install -m 644 "$built/libecall_ffi.a" "$lib"
install -m 644 "$built/libecall_ffi.so" "$lib/libecall_ffi.so.$version"
ln -sf "libecall_ffi.so.$version" "$lib/libecall_ffi.so.0"
ln -sf libecall_ffi.so.0 "$lib/libecall_ffi.so"
sed -e "s|@PREFIX@|$(quoted "$prefix")|" -e "s|@LIBDIR@|$(quoted "$pc_libdir")|" \
    -e "s|@VERSION@|$version|" -e "s|@ALSA@|$alsa|" "$here/ecall.pc.in" >"$lib/pkgconfig/ecall.pc"
