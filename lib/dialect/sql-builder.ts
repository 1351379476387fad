const REMEMBERED_PREFIXES = 20_000;
/** Longer statements are mostly bulk inserts, whose lengths seldom repeat. */
const LONGEST_REMEMBERED = 2_048;

/** The start of a statement, and the ways in which earlier statements went on from it. */
class Prefix {
  readonly text: string;
  /** Most prefixes have one continuation, and need no map. */
  firstPart: string | undefined;
  first: Prefix | undefined;
  others: Map<string, Prefix> | undefined;

  constructor(text: string) {
    this.text = text;
  }
}

/**
 * Joins the parts of a statement. Parts that it has seen in that order give the very same string
 * again, which need not be copied or hashed for a look-up, and which waiting queries share.
 */
export class SqlBuilder {
  #root = new Prefix('');
  #prefixes = 0;
  #prefix = this.#root;
  /** What follows a prefix that is too long to be continued. */
  #rest = '';

  get text(): string {
    return this.#prefix.text + this.#rest;
  }

  start(): void {
    if (this.#prefixes >= REMEMBERED_PREFIXES) {
      this.#root = new Prefix('');
      this.#prefixes = 0;
    }
    this.#prefix = this.#root;
    this.#rest = '';
  }

  append(part: string): void {
    const prefix = this.#prefix;
    if (this.#rest !== '' || prefix.text.length + part.length > LONGEST_REMEMBERED) {
      this.#rest += part;
      return;
    }
    const known = prefix.firstPart === part ? prefix.first : prefix.others?.get(part);
    this.#prefix = known ?? this.#remember(prefix, part);
  }

  #remember(prefix: Prefix, part: string): Prefix {
    const next = new Prefix(prefix.text + part);
    this.#prefixes++;
    if (prefix.first) (prefix.others ??= new Map()).set(part, next);
    else [prefix.firstPart, prefix.first] = [part, next];
    return next;
  }
}
