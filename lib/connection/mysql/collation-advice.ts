import { driverAccepts } from '../../config/driver-lookup.js';
import type { DriverError } from '../../errors/driver-error.js';
import type { ServerFacts } from './server-facts.js';

/** "Illegal mix of collations", of two, of three, and of more. The last names none. */
const ILLEGAL_MIX = new Set<unknown>([1267, 1270, 1271]);
const DRIVER_DEFAULT = 'utf8mb4_unicode_ci';

/** The setting that gives the connection this collation. */
export function settingForCollation(collation: string): string {
  return driverAccepts({ charset: collation })
    ? `set connection.charset to '${collation}'`
    : `run "set collation_connection = ${collation}" in onConnect`;
}

/** What to add to the server's message, if the connection's collation may be one of the mix. */
export function collationAdvice({ errno, message }: DriverError, facts: ServerFacts): string {
  const own = facts.variables.get('collation_connection');
  if (!ILLEGAL_MIX.has(errno) || own === undefined) return '';
  const cause = `. Literals, casts and variables have the connection's collation, ${own}.`;
  const named = new Set(Array.from(message.matchAll(/\((\w+),[A-Z]+\)/g), ([, name]) => name!));
  if (named.size === 0) {
    const likely =
      own === DRIVER_DEFAULT ? facts.variables.get('collation_database') : DRIVER_DEFAULT;
    if (likely === own || !likely?.startsWith('utf8mb4_')) return '';
    return `${cause} If the tables or views have ${likely}, ${settingForCollation(likely)}. "npx nestjs-steady-mysql doctor" shows what they have.`;
  }
  const other = [...named].find((name) => name !== own && name.startsWith('utf8mb4_'));
  return named.has(own) && other
    ? `${cause} To match the other, ${settingForCollation(other)}.`
    : '';
}
