import { DatabaseConfigError } from '../errors/input-errors.js';

/** Collects what is wrong, so that one error lists it all. Texts never quote a string value. */
export class Problems {
  /** Made at the first problem, since every transaction's options are checked. */
  #found: Set<string> | undefined;
  readonly #names: ReadonlyMap<string, string> | undefined;

  /** `names` maps an option's path to what the user knows it by, such as a variable. */
  constructor(names?: ReadonlyMap<string, string>) {
    this.#names = names;
  }

  name(path: string): string {
    return this.#names?.get(path) ?? path;
  }

  /** `text` continues a sentence that starts with the option's name. */
  add(path: string, text: string): void {
    (this.#found ??= new Set()).add(`${this.name(path)} ${text}`);
  }

  throwIfAny(): void {
    if (this.#found) throw new DatabaseConfigError([...this.#found]);
  }
}
