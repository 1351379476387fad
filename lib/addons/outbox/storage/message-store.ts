import type { QueryResult } from 'kysely';
import type { Runtime } from '../../../connection/runtime/runtime.js';
import { createCommitId } from '../../../transaction/ledger/commit-id.js';
import type { InternalTable } from '../../../transaction/ledger/internal-table.js';
import { currentContext, scopeOf, sourceOf } from '../../../transaction/state/context.js';
import { AutocommitStatement } from '../../../transaction/statements/autocommit-statement.js';
import { executeInScope } from '../../../transaction/statements/transaction-statement.js';
import {
  type DeadMessage,
  decodePayload,
  type OutboxStats,
  type OutboxStatsByTopic,
} from '../message.js';
import { LATER, NOW } from './table.js';

type TextRow<Column extends string> = Record<Column, string>;

const NO_MESSAGES: OutboxStats = { backlog: 0, oldestAgeMs: 0, delayed: 0, dead: 0 };

const combine = (a: OutboxStats, b: OutboxStats): OutboxStats => ({
  backlog: a.backlog + b.backlog,
  oldestAgeMs: Math.max(a.oldestAgeMs, b.oldestAgeMs),
  delayed: a.delayed + b.delayed,
  dead: a.dead + b.dead,
});

/** The app's side of the table. Like the app's own queries, these join the caller's transaction. */
export class MessageStore {
  readonly #runtime: Runtime;
  readonly #table: InternalTable;

  constructor(runtime: Runtime, table: InternalTable) {
    this.#runtime = runtime;
    this.#table = table;
  }

  /** Creates the table if it is missing. */
  async prepare(): Promise<void> {
    await this.#execute(`select 1 from ${this.#table.name} where false`, []);
  }

  /** Ids are made here, so that a retry or a cluster needs no auto-increment and no second query. */
  async insert(
    topic: string,
    payload: Buffer,
    delayMs: number,
    traceParent: string | undefined,
  ): Promise<string> {
    const id = createCommitId();
    await this.#execute(
      `insert into ${this.#table.name} (id, topic, payload, trace_parent, created_at, ready_at, ` +
        `due_at) values (?, ?, ?, ?, ${NOW}, ${LATER}, ${LATER})`,
      [id, Buffer.from(topic), payload, traceParent, delayMs, delayMs],
    );
    return id.toString('hex');
  }

  async stats(topic?: string): Promise<OutboxStatsByTopic> {
    const isReady = `dead = 0 and ready_at <= ${NOW}`;
    // Both the filter and the groups follow the index, so nothing is sorted.
    const { rows } = await this.#execute(
      `select topic, count(*) as total, sum(dead) as dead_count, sum(${isReady}) as backlog, ` +
        `timestampdiff(microsecond, min(if(${isReady}, ready_at, null)), ${NOW}) as age ` +
        `from ${this.#table.name} force index (by_due) ` +
        `${topic === undefined ? '' : 'where dead in (0, 1) and topic = ? '}group by dead, topic`,
      topic === undefined ? [] : [Buffer.from(topic)],
    );
    const topics = new Map<string, OutboxStats>();
    for (const row of rows as TextRow<'topic' | 'total' | 'dead_count' | 'backlog' | 'age'>[]) {
      const [backlog, dead] = [Number(row.backlog), Number(row.dead_count)];
      const delayed = Number(row.total) - backlog - dead;
      const group = { backlog, oldestAgeMs: Number(row.age) / 1_000, delayed, dead };
      topics.set(row.topic, combine(topics.get(row.topic) ?? NO_MESSAGES, group));
    }
    const totals = [...topics.values()].reduce(combine, NO_MESSAGES);
    return { ...totals, topics: Object.fromEntries(topics) };
  }

  async listDead(topic: string | undefined, after: Buffer, limit: number): Promise<DeadMessage[]> {
    const { name } = this.#table;
    // Only the ids are sorted, which the index holds.
    const { rows } = await this.#execute(
      'select hex(message.id) as id, topic, payload, attempts, last_error as lastError, ' +
        "timestampdiff(microsecond, '1970-01-01 00:00:00', created_at) as createdAt " +
        `from (select id from ${name} force index (by_due) where dead = 1 ` +
        `${topic === undefined ? '' : 'and topic = ? '}and id > ? order by id limit ?) as page ` +
        `join ${name} as message on message.id = page.id order by message.id`,
      [...(topic === undefined ? [] : [Buffer.from(topic)]), after, limit],
    );
    return (rows as TextRow<keyof DeadMessage>[]).map((row) => ({
      id: row.id.toLowerCase(),
      topic: row.topic,
      payload: decodePayload(row.payload).payload,
      attempts: Number(row.attempts),
      lastError: row.lastError,
      createdAt: new Date(Number(row.createdAt) / 1_000),
    }));
  }

  retryDead(id: Buffer): Promise<boolean> {
    const asNew = `dead = 0, attempts = 0, ready_at = ${NOW}, due_at = ${NOW}`;
    return this.#changeDead(`update ${this.#table.name} set ${asNew}`, id);
  }

  discardDead(id: Buffer): Promise<boolean> {
    return this.#changeDead(`delete from ${this.#table.name}`, id);
  }

  async #changeDead(change: string, id: Buffer): Promise<boolean> {
    const { numAffectedRows } = await this.#execute(`${change} where id = ? and dead = 1`, [id]);
    return numAffectedRows === 1n;
  }

  #execute(sql: string, parameters: unknown[]): Promise<QueryResult<unknown>> {
    const runtime = this.#runtime;
    const context = currentContext();
    const scope = scopeOf(context, runtime);
    const { timeoutMs, signal } = context.query ?? {};
    const statement = { ...this.#table.statement(sql, parameters, timeoutMs), signal };
    return this.#table.use(() =>
      scope
        ? executeInScope(scope, statement)
        : new AutocommitStatement(
            runtime,
            sourceOf(context, runtime),
            statement,
            context,
          ).execute(),
    );
  }
}
