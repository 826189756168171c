#include "store/model/queues/move_task.h"

#include <assert.h>

#include "common/clock.h"
#include "common/text.h"
#include "store/model/files/label.h"
#include "store/model/queues/transfer.h"

/* With a rate, a step moves at most this share of a second's records, and may be as much late. */
#define STEPS_PER_SECOND 10

/* Rows. */

struct slot_label {
    char text[sizeof "move-task-0"];
};

static_assert(MOVE_TASKS_KEPT <= 10, "a slot has one digit");

static struct slot_label label_of(uint64_t slot)
{
    struct slot_label label = {"move-task-0"};
    label.text[sizeof label.text - 2] = (char)('0' + slot % MOVE_TASKS_KEPT);
    return label;
}

static void code_task(struct codec *codec, struct move_task *task)
{
    uint64_t state = task->state;
    codec_name(codec, &task->to);
    codec_number(codec, &task->rate);
    codec_bytes(codec, task->prefixes, &task->prefixes_size, sizeof task->prefixes);
    codec_number(codec, &task->start_time);
    codec_number(codec, &state);
    codec_number(codec, &task->to_move);
    codec_number(codec, &task->moved);
    codec_bytes(codec, task->failure, &task->failure_size, sizeof task->failure);
    codec_number(codec, &task->version_id);
    codec_number(codec, &task->cursor.version);
    codec_number(codec, &task->cursor.block);
    task->state = (enum move_task_state)smaller(state, MOVE_TASK_FAILED);
}

static bool load(struct change *change, const struct file *file, uint64_t slot,
                 struct move_task *task)
{
    struct slice bytes = label_get(change, file, label_of(slot).text);
    unsigned char *start = (unsigned char *)bytes.data;
    *task = (struct move_task){.slot = slot};
    code_task(&(struct codec){.reading = true, .next = start, .end = start + bytes.size}, task);
    task->cursor.until = task->start_time - 1;

    struct version version;
    if (task->state == MOVE_TASK_RUNNING &&
        !(version_load(change, task->version_id, &version) && version_is_live(&version))) {
        task->state = MOVE_TASK_COMPLETED;
    }
    return bytes.size > 0;
}

static void save(struct change *change, struct file *file, struct move_task *task)
{
    unsigned char bytes[2 * sizeof *task];
    struct codec codec = {.next = bytes, .end = bytes + sizeof bytes};
    task->prefixes_size = task->state == MOVE_TASK_RUNNING ? task->prefixes_size : 0;
    code_task(&codec, task);
    label_set(change, file, label_of(task->slot).text,
              slice_at(bytes, (size_t)(codec.next - bytes)));
    file_save(change, file);
}

bool move_task_find(struct change *change, const struct file *file, uint64_t before,
                    struct move_task *task)
{
    struct move_task each;
    task->start_time = 0;
    for (uint64_t slot = 0; slot < MOVE_TASKS_KEPT; slot++) {
        if (load(change, file, slot, &each) && each.start_time < before &&
            each.start_time > task->start_time) {
            *task = each;
        }
    }
    return task->start_time != 0;
}

/* Starting and stopping. */

/* The period tells its cleanups from those of an earlier task in the slot. */
static void plan_step(struct change *change, const struct move_task *task, uint64_t due_us)
{
    struct cleanup step = {
        .kind = CLEANUP_RUN_MOVE_TASK,
        .due_us = due_us,
        .id = task->version_id,
        .number = task->slot,
        .period.from = task->start_time,
    };
    cleanup_add(change, &step);
}

void move_task_start(struct change *change, struct file *file, struct move_task *task)
{
    struct move_task last;
    bool has_last = move_task_find(change, file, NEVER, &last);
    if (has_last && last.state == MOVE_TASK_RUNNING) {
        change_fail(change, STATUS_CONFLICT,
                    "a task is moving from '%.*s' already; wait for it, or cancel it",
                    NAME_ARGS(file->name));
        return;
    }

    struct counts counts = file_counts(change, file, ANY_VERSION);
    task->slot = has_last ? (last.slot + 1) % MOVE_TASKS_KEPT : 0;
    task->start_time = change->time;
    task->to_move = counts.records - counts_records_in(&counts, BLOCK_LEASED);
    task->version_id = file->current_id;
    save(change, file, task);
    plan_step(change, task, change->steady_us);
}

void move_task_cancel(struct change *change, struct file *file, struct move_task *task)
{
    task->state = MOVE_TASK_CANCELLED;
    save(change, file, task);
}

/* Steps. */

static bool may_move_to(const struct move_task *task, struct slice name)
{
    struct slice prefixes = slice_at(task->prefixes, task->prefixes_size);
    while (prefixes.size > 0) {
        if (slice_starts_with(name, text_take_until(&prefixes, '\0'))) {
            return true;
        }
    }
    return false;
}

/* The counts of what a step will take from the block: all of its body, or a copy of some records.
 */
static struct body next_body(struct change *change, const struct move_request *move,
                             struct block_ref from)
{
    const struct body *whole = &from.block->body;
    size_t most = move->step_records_max > 0 ? move->step_records_max : SIZE_MAX;
    struct body copy = {0};
    struct part part;
    struct indexes indexes;
    if (!part_seek(change, from, UNLEASED_STATES, 0, &part)) {
        return *whole;
    }
    part_gather(change, from, &part, SIZE_MAX);
    if (smaller(part.count, most) == whole->records ||
        !part_list(change, from, &part, most, NO_INDEX, &indexes) ||
        !body_measure(change, whole, indexes, &copy.bytes)) {
        return *whole;
    }
    copy.records = indexes.count;
    return copy;
}

/* A step must not fail, and maintenance is held to no disk quota, so this checks ahead of it. */
static bool has_room(struct change *change, const struct move_request *move, struct block_ref from,
                     struct queue *target, struct error *refusal)
{
    struct body body = next_body(change, move, from);
    struct addition addition = {
        .blocks = 1,
        .bytes = body_size(&body),
        .disk_bytes = larger(body_disk_bytes(&body), body_disk_bytes(&from.block->body)),
        .within_quota = quota_is_shared(change, QUOTA_RECORDS, move->from, move->to),
    };
    return queue_admits(change, target, ANY_VERSION, addition, refusal) &&
           (quota_is_shared(change, QUOTA_DISK, move->from, move->to) ||
            quota_admits(change, QUOTA_DISK, move->to, body_disk_bytes(&body), refusal));
}

static enum status check_target(struct change *change, const struct move_task *task,
                                const struct move_request *move, struct block_ref from,
                                struct error *refusal)
{
    struct queue target;
    if (move->to.size == 0 || slice_equal(move->from, move->to)) {
        return error_set(refusal, STATUS_INVALID,
                         "a record did not come from another queue; name a destination");
    }
    if (!may_move_to(task, move->to)) {
        return error_set(refusal, STATUS_NOPERM,
                         "the token that started the task may not move to '%.*s'",
                         SLICE_ARGS(move->to));
    }
    if (!queue_load(change, move->to, &target) || target.file.live_count == 0) {
        return error_set(refusal, STATUS_NOTFOUND, "there is no queue '%.*s'",
                         SLICE_ARGS(move->to));
    }
    return change_owns_name(change, move->to, refusal) &&
                   has_room(change, move, from, &target, refusal)
               ? STATUS_OK
               : refusal->status;
}

/* Moves from one block, and returns how many records. A refusal ends the task. */
static uint64_t move_some(struct change *change, const struct file *file, struct move_task *task)
{
    struct move_request move = {
        .from = name_slice(&file->name),
        .version = ANY_VERSION,
        .step_records_max = (task->rate + STEPS_PER_SECOND - 1) / STEPS_PER_SECOND,
    };
    struct bulk_cursor next = task->cursor;
    struct version version;
    struct block block;
    struct note note;
    struct error refusal;
    if (file_resume_walk(change, file, ANY_VERSION, &next, &version) &&
        block_seek(change, &version, next.block, &block) && block.time <= next.until &&
        !block.is_damaged && !block_is_all_leased(&block)) {
        note_load(change, &version, &block, &note);
        move.to = name_slice(task->to.size > 0 ? &task->to : &note.origin.name);
        if (check_target(change, task, &move, (struct block_ref){&version, &block}, &refusal) !=
            STATUS_OK) {
            struct slice failure = text_clip(slice_of(refusal.message), sizeof task->failure);
            memcpy(task->failure, failure.data, failure.size);
            task->failure_size = failure.size;
            task->state = MOVE_TASK_FAILED;
            return 0;
        }
    }

    uint64_t before = file_counts(change, file, ANY_VERSION).records;
    queue_move_step(change, &move, &task->cursor);
    task->state = task->cursor.finished ? MOVE_TASK_COMPLETED : MOVE_TASK_RUNNING;
    return before - file_counts(change, file, ANY_VERSION).records;
}

void move_task_step(struct change *change, const struct cleanup *cleanup)
{
    struct version version;
    struct file file;
    struct move_task task;
    if (!version_load(change, cleanup->id, &version) ||
        !file_load(change, name_slice(&version.name), &file) ||
        !load(change, &file, cleanup->number, &task) || task.start_time != cleanup->period.from ||
        task.state != MOVE_TASK_RUNNING) {
        return;
    }

    uint64_t moved = move_some(change, &file, &task);
    task.moved += moved;
    save(change, &file, &task);

    uint64_t lateness_us = smaller(US_PER_SECOND / STEPS_PER_SECOND, change->steady_us);
    uint64_t pause_us = task.rate > 0 ? moved * US_PER_SECOND / task.rate : 0;
    if (task.state == MOVE_TASK_RUNNING) {
        plan_step(change, &task,
                  larger(cleanup->due_us + 1, change->steady_us - lateness_us) + pause_us);
    }
}
