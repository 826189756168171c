"""Who goes next in a shared queue: priorities, groups and limits."""

from helpers.model.state import ALL, UNLEASED

RATE_STEPS = 128


def has_ready(block):
    return bool(block.parts(["ready"])) and not block.is_drained()


def running_leases(file, group):
    return {(version.serial, part.lease.each) if part.lease.each else id(part)
            for version in file.versions for block in version.members(group)
            for part in block.parts(["leased"]) if not part.lease.drain}


def choose_in_group(file, version, group):
    """The block that it would give, if its limit allows."""
    members = version.members(group)
    if group and file.group_limit() == 1:
        head = next((block for block in members if block.parts(UNLEASED)), None)
        return head if head and head.parts(UNLEASED)[0].state == "ready" else None
    return min(filter(has_ready, members), key=lambda block: -block.priority, default=None)


def next_block(file, version, group):
    """The same, or None if it does not."""
    limit = file.group_limit() if group else 0
    holders = [each for each in file.versions if each.members(group)]
    if limit == 1 and (holders[0] is not version or any(
            block.parts(["leased"]) for each in holders for block in each.members(group))):
        return None
    if limit > 1 and len(running_leases(file, group)) >= limit:
        return None
    return choose_in_group(file, version, group)


def choose_by_turn(file, version):
    groups = {block.group for block in version.blocks}
    return min(filter(None, (next_block(file, version, group) for group in groups)), default=None,
               key=lambda block: (-block.priority, version.turns.get(block.group, 0)))


def is_outranked(file, version, block):
    first = choose_by_turn(file, version)
    return first and first.priority > block.priority


def may_resume(file, version, block, lease):
    """Whether a lease that ran out keeps within its group's limit."""
    return (not block.group or not file.group_limit() or next_block(file, version, block.group)
            or (version.serial, lease.each) in running_leases(file, block.group))


def drain_end(file, number, version, block, states):
    """The index below which a drain may take a block's records, and keep its group's order."""
    if not block.group or file.group_limit() != 1 or file.setting("order") == "strict":
        return ALL
    earlier = [each for each in version.members(block.group) if each.id < block.id]
    older = [each for live in file.select(number) if live.number < version.number
             for each in live.members(block.group)]
    if any(each.records_by_state()["leased"] < len(each.unfinished())
           for each in older + earlier[:1] + earlier[-1:]):
        return 0
    return min((part.indexes[0] for part in block.parts(UNLEASED) if part.state not in states),
               default=ALL)


def blocked_blocks(file, version):
    """Those whose ready records their group holds back."""
    groups = {block.group for block in version.blocks if block.group}
    firsts = {group: next_block(file, version, group) for group in groups}
    return [block for block in version.blocks if block.group and (
        not firsts[block.group] or file.group_limit() == 1 and firsts[block.group] is not block)]


def in_window(file, now):
    return [entry for entry in file.handed_out if entry[1] + file.setting("rate-window") > now]


def record_allowance(file, now):
    leased = sum(block.records_by_state()["leased"] for _, block in file.blocks())
    recent = sum(count for _, _, count in in_window(file, now))
    return max(0, min((file.setting("max-leased") or ALL + leased) - leased,
                      (file.setting("rate-limit") or ALL + recent) - recent))


def count_rate(file, now, records):
    """Leases that are close together count from the last of them."""
    if records and file.setting("rate-limit"):
        log = file.handed_out = in_window(file, now)
        is_close = log and now <= log[-1][0] + file.setting("rate-window") / RATE_STEPS
        first, _, count = log.pop() if is_close else (now, now, 0)
        log.append((first, now, count + records))
