/** Decides how much to lease, which job starts next, and what goes back to the queue. No I/O. */
import type {LeasedJob} from "./job.js";
import {type Lease, type Logger, type Outcome, RELEASE} from "./lease.js";

// Records are leased ahead for this much work, which hides the round trip to the broker. One quick
// job says little, so the amount also grows with the jobs that were measured.
const PREFETCH_MS = 50;
const PREFETCH_PER_MEASURED = 32;
const PREFETCH_JOBS_MAX = 4096;
const PREFETCH_BYTES_MAX = 64 * 1024 * 1024;
const AVERAGE_WEIGHT = 8;
const RUN_MS_MIN = 0.001;

// Each of these waits for the ack of the one before.
const ORDERED_JOBS_MAX = 64;

const LEASES_MAX = 4096;
const LEASES_PER_REQUEST_MAX = 1000;
const REQUESTS_MAX = 64;

// A record that has waited this long was leased too early: another worker may be free for it.
const WAITING_MS_MAX = 200;

// So that a suspect can run alone, the running jobs get this long to end, or as long as this many
// take. If one does not, the suspect is snoozed and other records go on.
const SUSPECT_WAIT_MS = 2000;
const SUSPECT_WAIT_RUNS = 4;
const SUSPECT_SNOOZE: Outcome = {...RELEASE, delay: 2000};

/** What to ask for in each of some requests. */
export interface Demand {
    jobs: number;
    leases: number;
    requests: number;
}

export function sum<Item>(items: Item[], measure: (item: Item) => number): number {
    return items.reduce((total, item) => total + measure(item), 0);
}

export class Schedule {
    leases: Lease[] = [];
    readonly running = new Map<LeasedJob, {lease: Lease, started: number}>();
    /** A queue has a rate-limit or a max-leased. */
    isLimited = false;

    /** Those that may have waiting jobs. */
    readonly #startable: Lease[] = [];
    #suspect: Lease | undefined;
    #isRefused = false;
    /** Leases, from the latest requests. */
    #admitted = 0;
    /** The latest that got any got an ordered one. */
    #isOrdered = false;
    #average = RUN_MS_MIN;
    #measured = 0;

    constructor(private readonly concurrency: number, private readonly logger: Logger) {}

    /** Nothing beside a lease that may be over, as the new one could be on the same records. */
    demand(now: number): Demand | undefined {
        if (this.#suspect || this.#isRefused || this.leases.some((each) => now >= each.expiresAt)) {
            return undefined;
        }

        const busy = new Set([...this.running.values()].map(({lease}) => lease));
        const waiting = sum(this.#startable, (each) =>
            Math.min(each.waiting.length, each.isOrdered ? Number(!busy.has(each)) : Infinity));
        const free = this.concurrency - this.running.size - waiting;
        const ahead = this.#jobsAhead();
        const room = Math.min(LEASES_MAX - this.leases.length, LEASES_PER_REQUEST_MAX);
        let demand;
        if (this.#isOrdered) {
            // One lease may take all of a request, and fills one slot. The requests double while
            // they all find work.
            const turn = Math.min(Math.floor(ahead / this.concurrency), ORDERED_JOBS_MAX);
            const wanted = Math.min(free, room);
            const requests = Math.max(1, Math.min(wanted, 2 * this.#admitted + 1, REQUESTS_MAX));
            demand = {jobs: Math.max(turn, 1), leases: Math.floor(wanted / requests), requests};
        } else {
            // It asks when half of what it leased ahead is used up, so its leases are large.
            const jobs = free + Math.ceil(ahead / 2) > 0 ? free + ahead : 0;
            demand = {jobs, leases: room, requests: 1};
        }
        return demand.jobs > 0 && demand.leases > 0 ? demand : undefined;
    }

    /** A suspect runs alone, so that no other record loses its last delivery with it. */
    admit(leases: Lease[]): void {
        this.#admitted = leases.length;
        if (leases.length === 0) {
            return;
        }
        this.leases.push(...leases);
        this.#startable.push(...leases);
        this.#isOrdered = leases.some((lease) => lease.isOrdered);
        const suspect = this.#suspect = leases.find((lease) => lease.isSuspect);
        if (suspect) {
            this.#startable.forEach((each) => each.giveBack(RELEASE, Number(each === suspect)));
        }
    }

    start(now: number): LeasedJob | undefined {
        while (this.#startable[0]?.waiting.length === 0) {
            this.#startable.shift();
        }
        if (this.#isRefused || this.running.size >= this.concurrency) {
            return undefined;
        }
        if (this.#suspect && this.running.size + sum(this.leases, (each) => each.unfinished) > 1) {
            return undefined;
        }

        const lease = this.#startable.find((each) => each.mayStart(now));
        const job = lease?.waiting.pop();
        if (lease && job) {
            this.running.set(job, {lease, started: now});
        }
        return job;
    }

    /** It does nothing if the job has timed out before, and lost its slot. */
    finish(job: LeasedJob, outcome: Outcome, now: number): void {
        const run = this.running.get(job);
        if (run) {
            this.running.delete(job);
            run.lease.report(job, outcome, job.end());
            const weight = Math.min(++this.#measured, AVERAGE_WEIGHT);
            this.#average += (now - run.started - this.#average) / weight;
        }
    }

    giveBack(now: number, isStopping: boolean): void {
        const suspectWait = Math.max(SUSPECT_WAIT_MS, SUSPECT_WAIT_RUNS * this.#average);
        for (const lease of this.#startable) {
            if (isStopping) {
                lease.giveBack();
            } else if (lease === this.#suspect) {
                if (now >= lease.leasedAt + suspectWait) {
                    lease.giveBack(SUSPECT_SNOOZE);
                }
            } else if (lease.waiting.length > 0 && now >= lease.leasedAt + WAITING_MS_MAX) {
                lease.giveBack();
                this.#measured = 0;
            }
        }
    }

    /** A job whose lease is lost keeps its slot until its handler ends. */
    dropEnded(): void {
        for (const lease of this.leases.filter((each) => each.isLost && each.unfinished > 0)) {
            lease.waiting.length = 0;
            this.logger.warn(`blockq: the lease on block ${lease.block} of ` +
                             `${JSON.stringify(lease.queue)} is over, so its unfinished records ` +
                             "may run again");
        }
        this.running.forEach(({lease}, job) => lease.isLost && job.abort("its lease is lost"));

        this.leases = this.leases.filter((each) => each.unfinished > 0 && !each.isLost);
        this.#isRefused = this.leases.some((each) => each.isRefused);
        this.#suspect = this.leases.find((each) => each === this.#suspect);
    }

    #jobsAhead(): number {
        if (this.isLimited || sum(this.leases, (each) => each.size) >= PREFETCH_BYTES_MAX) {
            return 0;
        }
        const runs = Math.floor(PREFETCH_MS / Math.max(this.#average, RUN_MS_MIN));
        return Math.min(this.concurrency * runs, this.#measured * PREFETCH_PER_MEASURED,
                        PREFETCH_JOBS_MAX);
    }
}
