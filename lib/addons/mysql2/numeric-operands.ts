import { DecimalLiteral } from '../../support/sql/decimal-literal.js';
import { type Template, templateOf } from '../../support/sql/template.js';
import { tokenize } from '../../support/sql/tokenize.js';

const OPERATORS = new Set('+ - * / % div mod'.split(' '));
const NUMERIC_FUNCTIONS = new Set('abs avg ceil ceiling floor mod round sum truncate'.split(' '));
/** Their result is one of their arguments. The empty name stands for plain parentheses. */
const CHOOSING = new Set(['', ...'case coalesce greatest if ifnull least'.split(' ')]);
const BEFORE_ARGUMENT = new Set(['(', ',', 'then', 'else']);
const AFTER_ARGUMENT = new Set([')', ',', 'when', 'else', 'end']);

/** Parentheses or a CASE, with the placeholders that are whole arguments of it. */
interface Group {
  readonly name: string;
  readonly start: number;
  readonly placeholders: number[];
}

const cache = new WeakMap<Template, readonly number[]>();

/** The positions of the placeholders that the server reads as numbers, whatever they hold. */
function findOperands(sql: string): number[] {
  const tokens = tokenize(sql);
  const textAt = (index: number): string => tokens[index]?.value ?? '';
  const operands: number[] = [];
  const groups: Group[] = [];
  const place = (placeholders: number[], start: number, end: number): void => {
    const [before, after] = [textAt(start - 1), textAt(end + 1)];
    if (OPERATORS.has(before) || (OPERATORS.has(after) && textAt(end + 2) !== 'interval')) {
      operands.push(...placeholders);
    } else if (BEFORE_ARGUMENT.has(before) && AFTER_ARGUMENT.has(after)) {
      groups.at(-1)?.placeholders.push(...placeholders);
    }
  };

  let count = 0;
  tokens.forEach(({ type, value }, index) => {
    if (type === 'placeholder') place([count++], index, index);
    else if (value === 'case') groups.push({ name: value, start: index, placeholders: [] });
    else if (value === '(') {
      const previous = tokens[index - 1];
      const isCall = previous?.type === 'word' || previous?.type === 'name';
      const name = isCall ? previous.value || 'a stored function' : '';
      groups.push({ name, start: isCall ? index - 1 : index, placeholders: [] });
    } else if (value === ')' || (value === 'end' && groups.at(-1)?.name === 'case')) {
      const group = groups.pop();
      if (group && NUMERIC_FUNCTIONS.has(group.name)) operands.push(...group.placeholders);
      else if (group && CHOOSING.has(group.name)) place(group.placeholders, group.start, index);
    }
  });
  return operands;
}

/**
 * A prepared statement adds the string '0.01' to a DECIMAL exactly. Statements are sent as text
 * here, so such a string has to lose its quotes. Anywhere else it may be meant as text.
 */
export function unquoteNumericOperands(sql: string, parameters: unknown[]): void {
  const template = templateOf(sql);
  let operands = cache.get(template);
  if (!operands) cache.set(template, (operands = findOperands(sql)));
  for (const index of operands) {
    const value = parameters[index];
    if (typeof value === 'string') parameters[index] = DecimalLiteral.from(value) ?? value;
  }
}
