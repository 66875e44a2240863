"""A flow's graph as text."""

from collections.abc import Iterator

from nfstream.runtime.flowfiles.graph import Flow, Link


def draw(flow: Flow) -> str:
    """A tree from each source. A block with several inputs is named under each, and unfolded once."""
    unfolded: set[str] = set()

    def label(name: str) -> str:
        node = flow.nodes[name]
        facts = [node.type_name] if node.type_name != name else []
        facts += [f"{node.options.replicas} replicas"] * (node.options.replicas > 1)
        facts += [f"at {node.options.bind}"] * bool(node.options.bind)
        facts += ["on another host"] * (not node.local)
        return f"{name} ({', '.join(facts)})" if facts else name

    def arrow(link: Link) -> str:
        return f"─ {link.kind}{', newest' * (link.delivery == 'newest')} ─► "

    def branches(name: str, indent: str) -> Iterator[str]:
        links = [link for link in flow.links if link.sender == name and link.kind]
        for link in links:
            last, new = link is links[-1], link.receiver not in unfolded
            unfolded.add(link.receiver)
            start = f"{indent}{'└' if last else '├'}{arrow(link)}"
            yield start + (label(link.receiver) if new else link.receiver)
            if new:
                yield from branches(link.receiver, (indent + (" " if last else "│")).ljust(len(start)))

    lines = []
    for name, node in flow.nodes.items():
        if node.is_source:
            lines += [label(name), *branches(name, "")]
    return "\n".join(lines)
