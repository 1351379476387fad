import { EventEmitter } from 'node:events';
import type { Client } from './client.js';
import { notSupported } from './errors.js';
import { escapeId } from './expand-values.js';

const POOL_EVENTS: Readonly<Record<string, string>> = {
  connection: "use DatabaseModule's onConnect",
  acquire: 'use DatabasePool.stats()',
  release: 'use DatabasePool.stats()',
  enqueue: 'use DatabasePool.stats()',
};
const USE_EXECUTE = 'use execute, which takes the same SQL and values';

/** What mysql2's pools and connections have in common, with callbacks or with promises. */
export abstract class SharedApi extends EventEmitter {
  protected abstract readonly client: Client;

  escape(value: unknown): string {
    return this.client.layer.format('?', [value]);
  }

  escapeId(name: unknown, forbidQualified?: boolean): string {
    return escapeId(name, forbidQualified);
  }

  format(sql: string, values?: unknown): string {
    return this.client.layer.format(sql, values);
  }

  prepare(): never {
    throw notSupported('prepare', USE_EXECUTE);
  }

  unprepare(): never {
    throw notSupported('unprepare', USE_EXECUTE);
  }

  changeUser(): never {
    throw notSupported('changeUser', 'register another database with DatabaseModule');
  }

  reset(): never {
    throw notSupported('reset', 'release the connection, which resets it');
  }

  pause(): never {
    throw notSupported('pause', 'use query(sql).stream(), which pauses by itself');
  }

  resume(): never {
    throw notSupported('resume', 'use query(sql).stream(), which resumes by itself');
  }

  /** A listener that is never called could leave connections without the settings that it makes. */
  protected refusePoolEvents(): void {
    this.on('newListener', (event: string) => {
      if (!Object.hasOwn(POOL_EVENTS, event)) return;
      throw notSupported(`The pool's "${event}" event`, POOL_EVENTS[event]!);
    });
  }
}
