#!/bin/sh
# Runs the aarch64 wheels and one diagnosis on an emulated Raspberry Pi 4 processor, and compares the verdict
# with this machine's. It finds illegal instructions and missing wheels; it says nothing about speed.
# It needs Debian with qemu-user-static, and the checkout's .venv. It changes nothing outside a scratch folder.
set -eu

checkout=$(cd "$(dirname "$0")/.." && pwd)
bin=$checkout/.venv/bin
command -v qemu-aarch64-static >/dev/null || { echo "qemu-user-static is not installed" >&2 && exit 1; }
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir -p apt/lists/partial apt/archives/partial root/proc
touch apt/status

echo "Unpacking Debian's arm64 Python"
apt() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
        -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt" \
        -o Dir::Cache::archives="$work/apt/archives" -o Debug::NoLocking=1 "$@"
}
apt update
apt install --download-only --no-install-recommends --yes python3 libstdc++6
for package in apt/archives/*.deb; do dpkg-deb -x "$package" root; done
[ -e root/lib ] || ln -s usr/lib root/lib
version=$(readlink root/usr/bin/python3) && version=${version#python}

# Without an ARM-style cpuinfo, onnxruntime crashes on import.
for core in $(seq 0 $(($(getconf _NPROCESSORS_CONF) - 1))); do
    printf 'processor\t: %s\nFeatures\t: fp asimd evtstrm crc32 cpuid\nCPU implementer\t: 0x41\n' "$core"
    printf 'CPU architecture: 8\nCPU variant\t: 0x0\nCPU part\t: 0xd08\nCPU revision\t: 3\n\n'
done >root/proc/cpuinfo

echo "Installing the aarch64 wheels for Python $version"
"$bin/pip" wheel --quiet --disable-pip-version-check --no-deps --wheel-dir . "$checkout"
# With manylinux2014 alone, pip would quietly choose an onnxruntime from 2023.
"$bin/pip" install --quiet --disable-pip-version-check --root-user-action ignore --target wheels \
    --only-binary :all: --python-version "$version" \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 ./ivwatch-*.whl
(cd wheels && echo onnxruntime-*.dist-info numpy-*.dist-info)

"$bin/ivwatch" init --output site.toml >/dev/null 2>&1 </dev/null
"$bin/python" - <<'END'
from pathlib import Path

from agent.config.site import load_site
from models.physics.array import simulate
from models.physics.faults import Faults

settings = next(iter(load_site(Path("site.toml")).arrays.values()))
curve = simulate(settings.array, 900, 45, Faults(series_ohms=3.0))
rows = [f"{settings.name},{v},{i},900,45" for v, i in zip(curve.voltage, curve.current)]
Path("sweep.csv").write_text("\n".join(["array,voltage,current,irradiance,temperature", *rows]))
END
set -- diagnose --config site.toml --json sweep.csv
"$bin/ivwatch" "$@" >native.json
env -i PYTHONPATH="$work/wheels" qemu-aarch64-static -cpu cortex-a72 -L root root/usr/bin/python3 \
    -c 'import agent.daemon, agent.cli.main; agent.cli.main.main()' "$@" >emulated.json
cat emulated.json

"$bin/python" - <<'END'
import json

native, emulated = (json.load(open(f"{name}.json")) for name in ("native", "emulated"))
assert [[fault["kind"] for fault in one["faults"]] for one in (native, emulated)] == [["series_resistance"]] * 2
assert abs(native["power_loss"] - emulated["power_loss"]) < 1e-3
print("The Cortex-A72 gives the same verdict as this machine.")
END
