import type { Options } from '../programs/program.js';

/** The rows of the table `counter (id int primary key, writes int)` have the ids 0 to this. */
export const LAST_ROW = 200;

/** Enough for every transaction of a program to have its own. */
export const POOL_SIZE = 40;

/** What a query layer supplies, on either stack. Queries follow the caller's transaction. */
export interface Layer {
  /** Adds 1 to a row's `writes`, and gives the number of rows that it changed. */
  increment(id: number): PromiseLike<number>;
  /** Those of the rows whose `writes` is above 0, in order. The list is never empty. */
  writtenAmong(ids: number[]): PromiseLike<number[]>;
  /** Inserts the row 0 again. */
  insertDuplicate(): PromiseLike<unknown>;
  readMissingTable(): PromiseLike<unknown>;
  /** The error inside one of the layer's own, such as TypeORM's `driverError`. */
  unwrap?(error: any): unknown;
  /** Further names for programs that are written by hand. */
  globals?: Record<string, unknown>;
}

export interface CallOptions extends Options {
  /** The call's number in the program. */
  id?: number;
  /** The method returns no promise. Only the reference is told. */
  isHelper?: boolean;
}

export type Run = (options: CallOptions, work: () => unknown) => Promise<unknown>;
export type Service = { call(): unknown };
type Decorate = (options: CallOptions, type: new () => Service) => Promise<Service>;

/** The ways in which one program can use transactions. */
export interface Transactions {
  run: Run;
  decoratedMethod: Decorate;
  decoratedClass: Decorate;
  /** A decorated class whose method returns no promise. */
  helperClass: Decorate;
  withQueryOptions(options: { timeoutMs?: number; signal?: AbortSignal }, work: () => any): unknown;
  /** Every statement passes through here. */
  send(statement: { id?: number; isWrite: boolean }, start: () => Promise<any>): Promise<unknown>;
  /** False while a transaction is still open. */
  isIdle(): boolean;
}

/** What a program did. Everything is named by its number in the program. */
export interface Outcome {
  /** What each statement, call, `catch` and timer gave, and `main`. */
  results: Record<string, string>;
  /** Each committed write. */
  rows: number[];
  /** Rejections that nothing ever handled. */
  unhandled: string[];
  /** When statements and calls started and ended, in order. */
  events: string[];
  /** Pairs of events. If they come in another order, the program may rightly do something else. */
  decisiveEvents: [string, string][];
  /** The program's result depends on a race, whatever the order of its events. */
  hasRace: boolean;
  /** The intended differences that the reference applied. */
  differences: string[];
}

export interface Request {
  source: string;
  /** Has the stock stack run without the intended differences. */
  unchanged?: boolean;
}
