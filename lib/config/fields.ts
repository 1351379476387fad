import { Field, invalid, valid } from './field.js';
import { nearestName } from './unknown-keys.js';

/** A longer delay overflows a Node timer, which then fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

const QUOTED = /^(?:"(.*)"|'(.*)'|`(.*)`|“(.*)”|‘(.*)’)$/s;
const ZERO_WIDTH_ENDS = /^[\u200b\u2060]+|[\u200b\u2060]+$/g;

/** Drops what editors and env files leave around a value: white space, a BOM, a CR, quotes. */
export function unwrap(value: string): string {
  const trimmed = value.trim().replace(ZERO_WIDTH_ENDS, '').trim();
  return QUOTED.test(trimmed) ? unwrap(trimmed.slice(1, -1)) : trimmed;
}

function unwrapText(value: unknown): unknown {
  return typeof value === 'string' ? unwrap(value) : value;
}

function digitsToNumber(value: unknown): unknown {
  const digits = unwrapText(value);
  return typeof digits === 'string' && /^\d+$/.test(digits) ? Number(digits) : value;
}

export function wholeNumber(min: number, max: number, unit = ''): Field<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `, ${min} or more` : ` from ${min} to ${max}`;
  const error = `must be a whole number${unit}${range}`;
  return satisfying<number>(Number.isInteger, error)
    .preprocess(digitsToNumber)
    .refine((value) => value >= min && value <= max, error);
}

export const count = (min: number): Field<number> => wholeNumber(min, Number.MAX_SAFE_INTEGER);
export const port = wholeNumber(1, 65_535);
export const duration = wholeNumber(1, MAX_TIMER_MS, ' of milliseconds');
export const durationOrZero = wholeNumber(0, MAX_TIMER_MS, ' of milliseconds');
/** Compared with a clock and never given to a timer. */
export const retention = wholeNumber(1, Number.MAX_SAFE_INTEGER, ' of milliseconds');

const BOOLEAN_WORDS = new Map<string, boolean>([
  ...['true', '1', 'yes', 'on'].map((word) => [word, true] as const),
  ...['false', '0', 'no', 'off'].map((word) => [word, false] as const),
]);

/** For options that are used as given, where the text `'false'` would count as true. */
export const exactFlag: Field<boolean> = satisfying(
  (value) => typeof value === 'boolean',
  'must be true or false',
);

export const flag: Field<boolean> = exactFlag.preprocess((value) =>
  typeof value === 'string' ? (BOOLEAN_WORDS.get(unwrap(value).toLowerCase()) ?? value) : value,
);

/** Taken as it is: a password may well start with a space or a quote. */
export const exactText = satisfying<string>(
  (value) => typeof value === 'string',
  'must be a string',
);
export const filledText = exactText.refine((value) => value.trim() !== '', 'is empty');
export const trimmedText: Field<string> = filledText.preprocess(unwrapText);

/** Passes the user's own value through, uncopied. */
export function satisfying<Value>(test: (value: unknown) => boolean, error: string): Field<Value> {
  return new Field((input) => (test(input) ? valid(input as Value) : invalid(error)));
}

/** One of some words. `advice` says what to do about others that people try. */
export function oneOf<Word extends string>(
  words: readonly Word[],
  advice: Readonly<Record<string, string>> = {},
): Field<Word> {
  const describe = (input: unknown): string => {
    const typed = typeof input === 'string' ? input : '';
    if (Object.hasOwn(advice, typed)) return advice[typed]!;
    const nearest = nearestName(typed, words);
    const hint = nearest === undefined ? '' : `; did you mean '${nearest}'?`;
    return `must be one of '${words.join("', '")}'${hint}`;
  };
  return new Field((input) =>
    words.includes(input as Word) ? valid(input as Word) : invalid(describe(input)),
  );
}

export function callback<Callback>(): Field<Callback> {
  return satisfying((value) => typeof value === 'function', 'must be a function');
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const list = satisfying<readonly unknown[]>(Array.isArray, 'must be an array');

/** A frozen copy of an array whose items are all valid. */
export function listOf<Item>(item: Field<Item>, error: string): Field<readonly Item[]> {
  return new Field<readonly Item[]>((input) => {
    if (!Array.isArray(input)) return invalid(error);
    const items = Array.from(input, (each) => item.safeParse(each));
    const failure = items.find((parsed) => !parsed.success);
    return failure ?? valid(Object.freeze(items.map(({ data }) => data as Item)));
  });
}

/** Checked later, by the code that knows its shape. */
export const nested: Field = new Field(valid);
