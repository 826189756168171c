/* What the console has seen of the queues. The broker has only counters; history is made here. */

/**
 * Rates are in records a second, and NaN without a recent sample to compare with.
 * @typedef {{timeMs: number, depth: number, pushRate: number, ackRate: number}} Sample
 */

export const REFRESH_MS = 2000;
export const HISTORY_MS = 300000;
export const GAP_MS = 45000;

const SAMPLES_MAX = HISTORY_MS / REFRESH_MS + 1;
const TREND_LENGTH = 30;
const PAGE_COUNT = 1000;

/**
 * @template T
 * @param {T[]} items
 * @param {T} item
 * @param {number} lengthMax
 */
function pushBounded(items, item, lengthMax) {
    items.push(item);
    if (items.length > lengthMax) {
        items.shift();
    }
}

/**
 * @param {Sample[]} samples
 * @param {Sample} sample
 */
export function addSample(samples, sample) {
    pushBounded(samples, sample, SAMPLES_MAX);
}

/** One queue: its latest statistics, and its last few depths and rates, as bare numbers. */
export class Track {
    /**
     * @param {Queue} queue
     * @param {number} timeMs
     */
    constructor(queue, timeMs) {
        this.queue = queue;
        this.timeMs = timeMs;
        this.pushRate = NaN;
        this.ackRate = NaN;
        this.depths = [queue.records];
        this.pushRates = [NaN];
        this.ackRates = [NaN];
    }

    /**
     * @param {Queue} queue
     * @param {number} timeMs
     */
    advance(queue, timeMs) {
        const elapsedMs = timeMs - this.timeMs;
        /* Counters fall when a queue is deleted and made again. */
        const follows = elapsedMs > 0 && elapsedMs <= GAP_MS &&
            queue.pushed >= this.queue.pushed && queue.acked >= this.queue.acked;

        this.pushRate = follows ? (queue.pushed - this.queue.pushed) * 1000 / elapsedMs : NaN;
        this.ackRate = follows ? (queue.acked - this.queue.acked) * 1000 / elapsedMs : NaN;
        this.queue = queue;
        this.timeMs = timeMs;
        pushBounded(this.depths, queue.records, TREND_LENGTH);
        pushBounded(this.pushRates, this.pushRate, TREND_LENGTH);
        pushBounded(this.ackRates, this.ackRate, TREND_LENGTH);
        return this;
    }

    /** @returns {Sample} */
    sample() {
        const {timeMs, pushRate, ackRate} = this;
        return {timeMs, depth: this.queue.records, pushRate, ackRate};
    }
}

/** All queues. It lasts as long as the login, so the overview comes back as it was left. */
export class Monitor {
    constructor() {
        /** @type {Map<string, Track>} in the broker's order of names */
        this.tracks = new Map();
        /** @type {Sample[]} */
        this.samples = [];
        this.place = {scrollTop: 0, activeName: ""};
    }

    /**
     * Reads every page. A failure leaves the monitor as it was.
     * @param {import("./api.js").Api} api
     * @param {AbortSignal} signal
     */
    async refresh(api, signal) {
        /** @type {{queues: Queue[], timeMs: number}[]} */
        const pages = [];
        let from = "";
        do {
            const query = {"no-documents": true, count: PAGE_COUNT, from};
            const page = await api.get("/v1/queues", query, signal);
            pages.push({queues: page.queues, timeMs: Date.now()});
            from = page.next;
        } while (from !== null);

        const earlier = this.tracks;
        this.tracks = new Map();
        for (const {queues, timeMs} of pages) {
            for (const queue of queues) {
                const track = earlier.get(queue.queue);
                this.tracks.set(queue.queue,
                    track ? track.advance(queue, timeMs) : new Track(queue, timeMs));
            }
        }
        this.addTotals();
    }

    /**
     * What the last refreshes saw of one queue.
     * @param {string} name
     * @returns {Sample[]}
     */
    samplesOf(name) {
        const track = this.tracks.get(name);
        if (!track) {
            return [];
        }
        return this.samples.slice(-track.depths.length).map(({timeMs}, index) => ({
            timeMs,
            depth: track.depths[index],
            pushRate: track.pushRates[index],
            ackRate: track.ackRates[index],
        }));
    }

    /** @param {(track: Track) => number} measure NaN counts as 0 */
    sum(measure) {
        let total = 0;
        for (const track of this.tracks.values()) {
            total += measure(track) || 0;
        }
        return total;
    }

    /**
     * Rates are summed queue by queue, so one that comes or goes makes no spike.
     * @private
     */
    addTotals() {
        const timeMs = Date.now();
        const last = this.samples[this.samples.length - 1];
        const follows = last !== undefined && timeMs - last.timeMs <= GAP_MS;
        addSample(this.samples, {
            timeMs,
            depth: this.sum((track) => track.queue.records),
            pushRate: follows ? this.sum((track) => track.pushRate) : NaN,
            ackRate: follows ? this.sum((track) => track.ackRate) : NaN,
        });
    }
}
