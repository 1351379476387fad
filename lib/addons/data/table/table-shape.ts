import type { Kysely } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import type { Column } from './column.js';

export type Row = Record<string, unknown>;

/** The public types have checked the names by the time that code sees this. */
export type LooseDatabase = Kysely<Record<string, Row>>;

/** One column of an index. */
export interface IndexPart {
  readonly name: string;
  /** How many characters or bytes the index holds, if not the whole value. */
  readonly prefix: number | undefined;
}

export type UniqueIndex = readonly IndexPart[];

/** A table's columns and unique indexes. A name from outside reaches a query only by being found here. */
export class TableShape {
  readonly #columns: ReadonlyMap<string, Column>;
  readonly #uniqueIndexes: readonly UniqueIndex[];

  constructor(columns: readonly Column[], uniqueIndexes: readonly UniqueIndex[] = []) {
    // Where the two kinds of name collide, the later entry wins, as it would in a query.
    this.#columns = new Map([
      ...columns.map((column) => [column.rowName, column] as const),
      ...columns.map((column) => [column.name, column] as const),
    ]);
    this.#uniqueIndexes = uniqueIndexes;
  }

  has(name: unknown): boolean {
    return this.#columns.has(name as string);
  }

  /** `subject` says where the name came from. */
  column(name: unknown, subject = 'A query'): Column {
    const column = this.#columns.get(name as string);
    if (column) return column;
    throw new InvalidInputError(`${subject} names a column that does not exist.`);
  }

  /** An index that keeps two rows from having the same values in all of these columns. */
  uniqueIndexWithin(names: readonly string[]): UniqueIndex | undefined {
    const own = names.map((name) => this.#columns.get(name)?.name);
    return this.#uniqueIndexes.find((index) => index.every(({ name }) => own.includes(name)));
  }

  equals(other: TableShape): boolean {
    return this === other || this.#describe() === other.#describe();
  }

  #describe(): string {
    return JSON.stringify([[...this.#columns.values()], this.#uniqueIndexes]);
  }
}
