"""Separate hosts on one machine: network namespaces on a switch, with no route out. Needs root."""

import secrets
import subprocess


class Hosts:
    """Each has a name and an address of its own. All see the same files."""

    def __init__(self, *names: str) -> None:
        self.addresses = {name: f"192.0.2.{number}" for number, name in enumerate(names, 1)}
        self._prefix = f"mrm-{secrets.token_hex(3)}-"
        self._made: list[str] = []

    def build(self) -> None:
        self._add("switch")
        self._ip("switch", "link add name bridge0 up type bridge")
        for name, address in self.addresses.items():
            self._add(name)
            cable = f"type veth peer name eth0 netns {self._prefix}{name}"
            self._ip("switch", f"link add name to-{name} up master bridge0 {cable}")
            self._ip(name, f"address add {address}/24 dev eth0")
            self._ip(name, "link set dev eth0 up")
            self._ip(name, "link set dev lo up")

    def close(self) -> None:
        for namespace in self._made:
            subprocess.run(["ip", "netns", "delete", namespace], check=True)

    def on(self, name: str) -> list[str]:
        """The words that make a command run on this host."""
        named = ["unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', name]
        return ["ip", "netns", "exec", self._prefix + name, *named]

    def cut(self, name: str) -> None:
        """Packets are dropped at the switch, so that neither end is told."""
        self._ip("switch", f"link set dev to-{name} nomaster")

    def restore(self, name: str) -> None:
        self._ip("switch", f"link set dev to-{name} master bridge0")

    def block(self, name: str, first: int, last: int) -> None:
        """As a firewall would, keep this host from connecting to those ports of any other."""
        self._ip(name, f"rule add ipproto tcp dport {first}-{last} blackhole")

    def _add(self, name: str) -> None:
        subprocess.run(["ip", "netns", "add", self._prefix + name], check=True)
        self._made.append(self._prefix + name)

    def _ip(self, name: str, words: str) -> None:
        subprocess.run(["ip", "-n", self._prefix + name, *words.split()], check=True)
