import type { Field } from './field.js';
import { isRecord } from './fields.js';
import { Problems } from './problems.js';
import { describeUnknown, joinPath } from './unknown-keys.js';

export type Shape = Readonly<Record<string, Field>>;
export type Given<Fields extends Shape> = {
  [Key in keyof Fields]?: Fields[Key] extends Field<infer Value> ? Value : never;
};

/** The checked value, or `undefined` with a problem added. */
export function readField<Value>(
  field: Field<Value>,
  value: unknown,
  path: string,
  problems: Problems,
): Value | undefined {
  const result = field.safeParse(value);
  if (result.success) return result.data;
  for (const problem of result.problems) problems.add(path, problem);
  return undefined;
}

/**
 * The options of one object that are given and valid. Each is parsed by itself, so that a bad one
 * does not keep the others from being checked against each other.
 *
 * `advice` says what to do about keys that people try and that are not options here.
 */
export function readSection<Fields extends Shape>(
  fields: Fields,
  input: unknown,
  path: string,
  problems: Problems,
  advice: Readonly<Record<string, string>> = {},
): Given<Fields> {
  const given: Record<string, unknown> = {};
  if (isRecord(input)) {
    // `for in` also finds options that a configuration object inherits.
    for (const key in input) {
      if (input[key] === undefined) continue;
      const keyPath = joinPath(path, key);
      if (Object.hasOwn(fields, key)) {
        const value = readField(fields[key]!, input[key], keyPath, problems);
        if (value !== undefined) given[key] = value;
      } else {
        const text = Object.hasOwn(advice, key) ? advice[key] : undefined;
        problems.add(keyPath, text ?? describeUnknown(key, Object.keys(fields)));
      }
    }
  } else if (input !== undefined) {
    problems.add(path || 'options', 'must be an object');
  }
  return given as Given<Fields>;
}

/** `readSection` for options that stand alone. One `DatabaseConfigError` lists every problem. */
export function readOptions<Fields extends Shape>(
  fields: Fields,
  input: unknown,
  path: string,
): Given<Fields> {
  const problems = new Problems();
  const given = readSection(fields, input, path, problems);
  problems.throwIfAny();
  return given;
}

/** Reports two given options that are in the wrong order. */
export function checkOrder<Key extends string>(
  given: { readonly [Name in NoInfer<Key>]?: number },
  [lower, upper]: readonly [Key, Key],
  path: string,
  problems: Problems,
): void {
  const [low, high] = [given[lower], given[upper]];
  if (low === undefined || high === undefined || low <= high) return;
  const upperName = problems.name(joinPath(path, upper));
  problems.add(joinPath(path, lower), `(${low}) must not exceed ${upperName} (${high})`);
}
