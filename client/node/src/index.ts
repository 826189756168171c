/** Producers and workers for the blockq work queue. */
export {Client} from "./client.js";
export type {ClientOptions, Progress, Pushed, PushOptions, RecordInfo} from "./client.js";
export {BlockqError, DeadLetter, Retry, Snooze} from "./errors.js";
export type {Job} from "./job.js";
export type {Attributes, Data, Entry, Records, ResultOptions} from "./push.js";
export {Worker} from "./worker.js";
export type {Handler, Logger, WorkerOptions} from "./worker.js";
