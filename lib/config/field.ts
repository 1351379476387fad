// The little that options need of a schema library. Importing one would cost every app more
// start-up time than the checks are worth.

export type Parsed<Value> =
  | { readonly success: true; readonly data: Value }
  | { readonly success: false; readonly data?: undefined; readonly problems: readonly string[] };

export const valid = <Value>(data: Value): Parsed<Value> => ({ success: true, data });

/** Each problem continues a sentence that starts with the option's name. */
export const invalid = (...problems: string[]): Parsed<never> => ({ success: false, problems });

interface Rule<Value> {
  test(value: Value): boolean;
  readonly problem: string;
}

/** Checks one option, and converts it to the value that is used. */
export class Field<Value = unknown> {
  readonly #convert: (input: unknown) => Parsed<Value>;
  readonly #rules: readonly Rule<Value>[];

  constructor(convert: (input: unknown) => Parsed<Value>, rules: readonly Rule<Value>[] = []) {
    this.#convert = convert;
    this.#rules = rules;
  }

  /** Rules see only a value of the right type, and every one that it breaks is reported. */
  safeParse(input: unknown): Parsed<Value> {
    const parsed = this.#convert(input);
    if (!parsed.success) return parsed;
    const broken = this.#rules.filter((rule) => !rule.test(parsed.data));
    return broken.length === 0 ? parsed : invalid(...broken.map((rule) => rule.problem));
  }

  refine(test: (value: Value) => boolean, problem: string): Field<Value> {
    return new Field(this.#convert, [...this.#rules, { test, problem }]);
  }

  /** Changes the input before it is checked. */
  preprocess(change: (input: unknown) => unknown): Field<Value> {
    return new Field((input) => this.#convert(change(input)), this.#rules);
  }

  /** Changes a valid value. */
  transform<Next>(change: (value: Value) => Next): Field<Next> {
    return new Field((input) => {
      const parsed = this.safeParse(input);
      return parsed.success ? valid(change(parsed.data)) : parsed;
    });
  }

  /** Takes what `other` takes too. `problem` is for input that neither does. */
  or<Other>(other: Field<Other>, problem: string): Field<Value | Other> {
    return new Field<Value | Other>((input) => {
      const parsed = [this, other].map((field) => field.safeParse(input));
      return parsed.find(({ success }) => success) ?? invalid(problem);
    });
  }
}
