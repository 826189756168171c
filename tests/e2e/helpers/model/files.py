"""The contract of files, blocks, metadata and zones, on top of the queues' model."""

from helpers.model.queues import QueueModel
from helpers.model.state import ANY, Block, File, require, size_of

LARGEST_ID = 2**63 - 2


def by_number(versions, number):
    return next((version for version in versions if version.number == number), None)


def by_id(version, id):
    return next((block for block in version.blocks if block.id == id), None) if version else None


def meta_reply(meta):
    return {key: {"value": value, "time": ANY} for key, value in meta.items()}


class FileModel(QueueModel):
    # Versions.

    def guard(self, file, expected):
        require(expected in (None, file.current().number if file.versions else "none"), "CONFLICT")

    def retire(self, file, versions):
        for version in list(versions):
            file.past_totals += version.totals
            version.totals.clear()
            file.versions.remove(version)
            file.deleted.append(version)
            for part in (part for block in version.blocks for part in [block.rest, *block.apart]):
                if part.lease:
                    part.lease.token = None

    def move_subscriptions(self, file, to=None):
        for topic in self.files.values():
            if (subscription := topic.subscribers.pop(file.name, None)) and to:
                topic.subscribers[to.name] = subscription
        if to:
            to.subscribers = file.subscribers
        file.subscribers = {}

    def strip(self, file):
        self.move_subscriptions(file)
        self.files[file.name] = File(file.name, self.zones, file.staged, file.deleted,
                                     next_number=file.next_number)

    def go_live(self, file, version, replace):
        require(not (file.subscribers and version.blocks), "INVALID")
        if replace:
            self.retire(file, file.versions)
            file.keys = {}
        self.make_live(file, version)

    def create(self, name, replace=False, staged=False, if_version=None, meta=None):
        file = self.file(name)
        self.guard(file, if_version)
        version = self.new_version(file)
        version.meta = dict([meta] if meta else [])
        if staged:
            version.publication = (replace, if_version)
            file.staged.append(version)
        else:
            self.go_live(file, version, replace)
        return version.number

    def publish(self, name, version):
        file = self.file(name)
        if staged := by_number(file.staged, version):
            replace, guard = staged.publication
            self.guard(file, guard)
            file.staged.remove(staged)
            self.go_live(file, staged, replace)
        return file.select(version)[0].number

    def restore(self, name, version):
        file = self.file(name)
        if deleted := by_number(file.deleted, version):
            require(self.within_quota(file, deleted.size()), "FULL")
            file.deleted.remove(deleted)
            self.go_live(file, deleted, False)
        return file.select(version)[0].number

    def delete(self, name, version=None, if_version=None):
        file = self.file(name)
        self.guard(file, if_version)
        if staged := by_number(file.staged, version):
            file.staged.remove(staged)
            return 1
        to_delete = [live for live in file.versions if version in (None, live.number)]
        self.retire(file, to_delete)
        if to_delete and not file.versions:
            self.strip(file)
        return len(to_delete)

    def delete_range(self, prefix):
        return sum(self.delete(name) > 0 for name in list(self.files) if name.startswith(prefix))

    def rename(self, name, to, replace=False):
        source, target = self.file(name), self.file(to)
        require(source.versions, "NOTFOUND")
        require(name != to, "INVALID")
        require(replace or not target.versions, "CONFLICT")
        self.retire(target, target.versions)
        require(self.within_quota(target, sum(v.size() for v in source.versions), source), "FULL")

        for version in source.versions:
            version.number = max(version.number, target.next_number)
            target.next_number = version.number + 1
        target.versions, target.keys = source.versions, {}
        target.settings, target.past_totals = source.settings, source.past_totals
        target.takes_dead_letters = source.takes_dead_letters
        target.handed_out = source.handed_out
        self.move_subscriptions(target)
        self.move_subscriptions(source, target)
        self.strip(source)
        return target.current().number

    def readable(self, name, number=None):
        file = self.file(name)
        return file.current() if number is None else file.select(number)[0]

    def meta(self, name, version=None, remove=None, set=None):
        changing = remove or set
        target = (self.writable(self.file(name), version) if changing
                  else self.readable(name, version))
        require(target, "NOTFOUND")
        target.meta.pop(remove, None)
        target.meta.update([set] if set else [])
        return meta_reply(target.meta)

    def info(self, name, version=None):
        found = self.readable(name, version)
        require(found, "NOTFOUND")
        return {"name": name.encode(), "version": found.number, "created": ANY, "updated": ANY,
                "base": b"%d" % (found.blocks[0].id if found.blocks else found.next_id),
                "next": b"%d" % found.next_id, "blocks": len(found.blocks),
                "size": sum(len(record) for block in found.blocks for record in block.written),
                "meta": meta_reply(found.meta)}

    # Blocks.

    def editable(self, name, number):
        file = self.file(name)
        return self.writable(file, number) if file.versions or number is not None else None

    def take_out(self, version, block, if_time):
        require(if_time is None or if_time.serial == (block.serial if block else 0), "CONFLICT")
        if block:
            self.remove(version, block)
        return int(block is not None)

    def append_block(self, name, data, version=None, compress=None):
        require(not self.file(name).subscribers, "INVALID")
        return self.push(name, [data], version)["block"]

    def write(self, name, id, data, version=None, if_time=None, compress=None):
        replaced = self.delete_block(name, id, version, if_time)
        self.require_room(self.file(name), len(data))
        self.insert(self.writable(self.file(name), version), Block(id, [data]))
        return replaced

    def delete_block(self, name, id, version=None, if_time=None):
        target = self.editable(name, version)
        return self.take_out(target, by_id(target, id), if_time)

    def delete_blocks(self, name, id, count, version=None):
        return sum(self.delete_block(name, each, version) for each in range(id, id + count))

    def delete_head(self, name, version=None, if_id=None):
        target = self.editable(name, version)
        head = target.blocks[0] if target and target.blocks else None
        require(if_id is None or (head and head.id == if_id), "CONFLICT")
        return b"%d" % head.id if self.take_out(target, head, None) else None

    def skip(self, name, count, version=None):
        self.require_room(self.file(name), 0)
        target = self.writable(self.file(name), version)
        target.next_id += count
        return b"%d" % target.next_id

    def read(self, name, id, version=None, range=None):
        block = by_id(self.readable(name, version), id)
        offset, length = range or (0, LARGEST_ID)
        return block and b"".join(block.written)[offset:offset + length]

    def append_copy(self, file, number, block, records):
        self.require_room(file, size_of(block.written))
        target = self.writable(file, number)
        self.insert(target, Block(target.next_id, list(records), written=block.written,
                                  **block.scheduling()))

    def copy(self, name, to, version=None, to_version=None, count=None):
        source = self.readable(name, version)
        require(source, "NOTFOUND")
        self.require_room(self.file(to), 0)
        number = self.writable(self.file(to), to_version).number
        blocks = source.blocks[:count]
        for block in blocks:
            self.append_copy(self.file(to), number, block, block.records)
        return len(blocks)

    # History and zones.

    def replay(self, name, to, count):
        require(self.file(name).versions, "NOTFOUND")
        subscription = self.file(name).subscribers.get(to, {})
        blocks = [(version, block) for version in self.file(name).versions
                  for block in sorted(version.past, key=lambda past: past.id)
                  if block.acked and self.wanted(subscription, block)][:count]
        for version, block in blocks:
            if subscription:
                require(self.deliver(version, block, to, subscription), "FULL")
            else:
                self.append_copy(self.file(to), None, block, block.written)
        return len(blocks)

    def collect(self):
        for file in self.files.values():
            file.deleted.clear()
            for version in file.versions + file.staged:
                version.past.clear()
        return ANY

    def zone_set(self, prefix, key, value):
        settings = self.zones.setdefault(prefix, {})
        settings.pop(key, None)
        settings.update({key: value} if value != "" else {})
        return "OK"

    def zone_get(self, prefix):
        require(prefix in self.zones, "NOTFOUND")
        settings = self.zones[prefix]
        return {"prefix": prefix.encode(),
                "used": self.used(prefix) if "quota" in settings else None,
                "settings": {key: value.encode() if isinstance(value, str) else value
                             for key, value in settings.items()}}
