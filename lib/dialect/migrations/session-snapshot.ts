import { templateOf } from '../../support/sql/template.js';
import { tokenize } from '../../support/sql/tokenize.js';
import type { ConnectionHandle } from '../connection-handle.js';
import { ignoreRefusal, quote, send } from './control.js';

const CREATE_TEMPORARY = /^create (?:or replace )?temporary table (?:if not exists )?/;
/** The server changes these by itself. */
const NOT_SETTINGS = /^(?:rand_seed.|.*_database|warning_count|error_count|pseudo_thread_id)$/;

type Variables = ReadonlyMap<string, string>;

async function readDatabase(handle: ConnectionHandle): Promise<string | undefined> {
  return (await send(handle, 'select database()'))[0]?.[0] ?? undefined;
}

async function readVariables(handle: ConnectionHandle): Promise<Variables> {
  const rows = (await send(handle, 'show session variables').catch(ignoreRefusal)) ?? [];
  return new Map(rows.map(([name, value]) => [name!, value ?? '']));
}

/**
 * The state of a connection before the first migration. A reset or a new connection would free
 * the lock, so that state is restored in place.
 */
export class SessionSnapshot {
  readonly database: string | undefined;
  readonly #handle: ConnectionHandle;
  readonly #variables: Variables;
  /** Statements that remove temporary tables and user variables, which the server cannot list. */
  readonly #removals = new Set<string>();

  private constructor(handle: ConnectionHandle, variables: Variables, database?: string) {
    this.database = database;
    this.#handle = handle;
    this.#variables = variables;
  }

  static async take(handle: ConnectionHandle): Promise<SessionSnapshot> {
    return new SessionSnapshot(handle, await readVariables(handle), await readDatabase(handle));
  }

  /** To be called for each statement on the connection. */
  observe(sql: string): void {
    if (templateOf(sql).dirtyState === 'none') return;
    const tokens = tokenize(sql);
    const nameAt = (first: number): string => {
      let last = first;
      while (tokens[last + 1]?.value === '.') last += 2;
      return sql.slice(tokens[first]?.start, tokens[last]?.end);
    };
    const prefix = CREATE_TEMPORARY.exec(tokens.map(({ value }) => value).join(' '))?.[0];
    if (prefix) {
      this.#removals.add(`drop temporary table if exists ${nameAt(prefix.split(' ').length - 1)}`);
    }
    // A variable may then be the app's own, with a first value that is not known.
    const { onConnect } = this.#handle.runtime.settings;
    if (onConnect || this.#variables.get('init_connect')?.includes('@')) return;
    for (const [index, { value }] of tokens.entries()) {
      const isSingle = tokens[index - 1]?.value !== '@' && tokens[index + 1]?.value !== '@';
      if (value === '@' && isSingle) this.#removals.add(`set @${nameAt(index + 1)} = null`);
    }
  }

  /** Commits what is open, and undoes the changes to the connection. */
  async restore(): Promise<void> {
    // Turning autocommit on commits. Unlike COMMIT, it does not depend on completion_type.
    await send(this.#handle, 'set autocommit = 0');
    await send(this.#handle, 'set autocommit = 1');
    const cleanUp = ['unlock tables', ...this.#removals];
    for (const sql of cleanUp) await this.#try(sql);
    if (this.database !== undefined && (await readDatabase(this.#handle)) !== this.database) {
      await send(this.#handle, `use ${quote(this.database)}`);
      // A temporary table may be in either database.
      for (const sql of cleanUp) await this.#try(sql);
    }
    this.#removals.clear();
    await this.#restoreVariables();
  }

  async #restoreVariables(): Promise<void> {
    let current = await readVariables(this.#handle);
    // sql_select_limit cuts this list short too.
    if (current.size < this.#variables.size) {
      await this.#try('set session sql_select_limit = default');
      current = await readVariables(this.#handle);
    }
    for (const [name, value] of this.#variables) {
      if (current.get(name) === value || NOT_SETTINGS.test(name)) continue;
      // The server refuses this for the global and read-only variables in the list.
      const set = `set session ${name} =`;
      // An old timestamp would stop the clock, and SHOW gives NULL as empty text.
      if (name === 'timestamp' || value === '') await this.#try(`${set} default`);
      if (name === 'timestamp') continue;
      if (/^-?[\d.]+$/.test(value)) await this.#try(`${set} ${value}`);
      else await this.#try(`${set} ?`, value);
    }
  }

  #try(sql: string, ...parameters: string[]): Promise<unknown> {
    return send(this.#handle, sql, ...parameters).catch(ignoreRefusal);
  }
}
