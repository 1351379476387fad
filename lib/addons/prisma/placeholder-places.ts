import { type Template, templateOf } from '../../support/sql/template.js';
import { tokenize } from '../../support/sql/tokenize.js';

/** What the SQL around a placeholder says of its type. A date there makes the result a `date`. */
export type Place = 'row-count' | 'date' | 'json' | 'other';

const KEEPS_DATES =
  /^(coalesce|if|ifnull|nullif|greatest|least|date_add|date_sub|(add|sub)(date|time)|timestampadd)$/;

const cache = new WeakMap<Template, readonly Place[]>();

function findPlaces(sql: string): Place[] {
  const tokens = tokenize(sql);
  const textAt = (index: number): string => tokens[index]?.value ?? '';
  const placeAt = (index: number, call: string): Place => {
    const [before, after] = [textAt(index - 1), textAt(index + 1)];
    if (before === 'limit' || before === 'offset') return 'row-count';
    if (before === ',' && textAt(index - 3) === 'limit') return 'row-count';
    if (before === 'then' || before === 'else' || textAt(index + 2) === 'interval') return 'date';
    const isArgument = ['(', ','].includes(before) && [')', ','].includes(after);
    if (isArgument && call.startsWith('json_')) return 'json';
    return isArgument && KEEPS_DATES.test(call) ? 'date' : 'other';
  };

  const places: Place[] = [];
  const calls: string[] = [];
  tokens.forEach(({ type, value }, index) => {
    if (type === 'placeholder') places.push(placeAt(index, calls.at(-1) ?? ''));
    else if (value === '(') calls.push(textAt(index - 1));
    else if (value === ')') calls.pop();
  });
  return places;
}

/** One for each placeholder. */
export function placesOf(sql: string): readonly Place[] {
  const template = templateOf(sql);
  let places = cache.get(template);
  if (!places) cache.set(template, (places = findPlaces(sql)));
  return places;
}
