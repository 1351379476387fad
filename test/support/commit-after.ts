import type { Command } from './fault-proxy.js';

/** For a proxy rule: matches the COMMIT of each transaction that has sent `statement`. */
export function commitAfter(statement: RegExp): (command: Command) => boolean {
  const links = new Set<number>();
  return ({ link, sql }) => {
    if (statement.test(sql)) links.add(link);
    return /^(commit|rollback)/.test(sql) && links.delete(link) && sql.startsWith('commit');
  };
}
