import { types } from 'node:util';
import { InvalidInputError, StatementRefusedError } from '../../errors/input-errors.js';
import { DecimalLiteral } from '../../support/sql/decimal-literal.js';
import { parseTemplate, templateOf } from '../../support/sql/template.js';
import { tokenize } from '../../support/sql/tokenize.js';
import { unquoteNumericOperands } from './numeric-operands.js';

/** SQL in which each placeholder stands for exactly one literal. */
export interface Expanded {
  readonly sql: string;
  readonly parameters: readonly unknown[];
}

const isScalar = (value: unknown): boolean =>
  typeof value !== 'object' ||
  value === null ||
  types.isDate(value) ||
  types.isUint8Array(value) ||
  value instanceof DecimalLiteral;

const isList = (value: unknown): value is Iterable<unknown> =>
  Array.isArray(value) || value instanceof Set;

/** Made by `mysql.raw()`. Parsed input cannot pass for it, as JSON has no functions. */
const isRawSql = (value: unknown): value is { toSqlString(): string } =>
  typeof (value as { toSqlString?: unknown } | null | undefined)?.toSqlString === 'function';

/** An object with a text of its own, such as a decimal, is that text. Any other is refused later. */
function textOrSelf(value: unknown): unknown {
  if (isScalar(value) || isList(value)) return value;
  const { toString } = value as { toString: unknown };
  if (typeof toString !== 'function') return value;
  const text = String(toString.call(value));
  return text === Object.prototype.toString.call(value) ? value : text;
}

export function escapeId(name: unknown, forbidQualified = false): string {
  if (Array.isArray(name)) return name.map((each) => escapeId(each, forbidQualified)).join(', ');
  if (typeof name !== 'string' && typeof name !== 'number') {
    throw new InvalidInputError('A table or column name must be a string.');
  }
  const quoted = String(name).replaceAll('`', '``');
  return `\`${forbidQualified || quoted.includes('->') ? quoted : quoted.replaceAll('.', '`.`')}\``;
}

/** Text written into SQL could end up inside a string if the server read the quotes otherwise. */
export function assertQuotesAreClear(sql: string): void {
  const { hasBackslash, fragments } = templateOf(sql);
  if (!hasBackslash) return;
  const other = parseTemplate(sql, false).fragments;
  if (other.length === fragments.length && other.every((text, at) => text === fragments[at]))
    return;
  throw new StatementRefusedError(
    "Where this statement's strings end depends on NO_BACKSLASH_ESCAPES. Write a quote inside a " +
      'string as two quotes, or pass the string as a value.',
  );
}

class Expansion {
  readonly parameters: unknown[] = [];
  hasWrittenText = false;

  names(value: unknown): string {
    this.hasWrittenText = true;
    return escapeId(value);
  }

  value(value: unknown): string {
    if (isList(value)) return this.#list([...value]);
    return this.#single(value);
  }

  assignments(record: object): string {
    const entries = record instanceof Map ? [...record] : Object.entries(record);
    const columns = entries.filter(([, value]) => typeof value !== 'function');
    if (columns.length === 0) throw new InvalidInputError('The object after SET has no columns.');
    return columns
      .map(([name, value]) => `${this.names(name)} = ${this.#single(value)}`)
      .join(', ');
  }

  #list(items: unknown[]): string {
    // mysql2 would write nothing, which turns `a - ? - 1` into `a - - 1`.
    if (items.length === 0) throw new InvalidInputError('A list of values must not be empty.');
    return items
      .map((item) => (isList(item) ? `(${this.value(item)})` : this.#single(item)))
      .join(', ');
  }

  #single(value: unknown): string {
    if (isRawSql(value)) {
      this.hasWrittenText = true;
      return value.toSqlString();
    }
    this.parameters.push(textOrSelf(value));
    return '?';
  }
}

/** Whether a list of assignments begins after this SQL. */
function expectsAssignments(before: string): boolean {
  const [third, second, last] = ['', '', '', ...tokenize(before).map(({ value }) => value)].slice(
    -3,
  );
  if (last === 'set') return !['.', '@', 'character'].includes(second!);
  return last === 'update' && second === 'key' && third === 'duplicate';
}

/**
 * Turns mysql2's `??`, lists and `SET ?` into names and plain placeholders. The values stay values:
 * the connection that runs the statement quotes them, for the mode that it is in.
 */
export function expandValues(sql: string, values: unknown, stringifyObjects: boolean): Expanded {
  if (values === undefined || values === null) return { sql, parameters: [] };
  // A copy, as the statement may be sent later, or again.
  const given: unknown[] = Array.isArray(values) ? [...values] : [values];
  if (given.every(isScalar) && !sql.includes('??')) return { sql, parameters: given };

  const { fragments } = templateOf(sql);
  if (fragments.length === 1) return { sql, parameters: [] };
  const expansion = new Expansion();
  let text = fragments[0]!;
  let used = 0;
  for (let index = 1; index < fragments.length; index++) {
    const value = given[used++];
    if (used > given.length) continue;
    if (fragments[index] === '' && index < fragments.length - 1) {
      text += expansion.names(value);
      index++;
    } else {
      const isRecord = !isScalar(value) && !isList(value) && !isRawSql(value);
      const assigns = isRecord && !stringifyObjects && expectsAssignments(fragments[index - 1]!);
      text += assigns ? expansion.assignments(value as object) : expansion.value(value);
    }
    text += fragments[index]!;
  }
  if (used !== given.length) {
    throw new StatementRefusedError(
      `The statement has ${used} placeholders for ${given.length} values. ` +
        'A placeholder inside quotes or a comment does not count.',
    );
  }
  if (expansion.hasWrittenText) assertQuotesAreClear(sql);
  return { sql: text, parameters: expansion.parameters };
}

/** `execute` expands nothing. As in a prepared statement, an array or a plain object is JSON. */
export function preparedValues(sql: string, values: unknown): Expanded {
  if (values === undefined || values === null) return { sql, parameters: [] };
  if (!Array.isArray(values)) throw new InvalidInputError('execute takes its values as an array.');
  const parameters = values.map((value: unknown, index) => {
    if (value === undefined) {
      throw new InvalidInputError(`Parameter ${index + 1} is undefined; pass null for NULL.`);
    }
    if (isScalar(value)) return value;
    const prototype: unknown = Object.getPrototypeOf(value);
    const isJson =
      Array.isArray(value) ||
      prototype === null ||
      Object.getPrototypeOf(prototype) === null ||
      typeof (value as { toJSON?: unknown }).toJSON === 'function';
    return isJson ? JSON.stringify(value) : textOrSelf(value);
  });
  unquoteNumericOperands(sql, parameters);
  return { sql, parameters };
}
