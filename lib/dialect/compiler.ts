import {
  type ColumnNode,
  type DeleteQueryNode,
  type IdentifierNode,
  MysqlQueryCompiler,
  type ReferenceNode,
  type SelectionNode,
  type TableNode,
} from 'kysely';

const REMEMBERED_NAMES = 5_000;

/** Gives the same SQL as Kysely's compiler. Most nodes of a query are names, which it takes in one step. */
export class SteadyCompiler extends MysqlQueryCompiler {
  readonly #quoted = new Map<string, string>();

  /** The one difference: Kysely writes RETURNING before ORDER BY and LIMIT, and MariaDB wants it last. */
  protected override visitDeleteQuery(node: DeleteQueryNode): void {
    const { returning, endModifiers = [] } = node;
    if (!returning) return super.visitDeleteQuery(node);
    const rest = { ...node, returning: undefined };
    super.visitDeleteQuery({ ...rest, endModifiers: [returning, ...endModifiers] });
  }

  protected override visitSelection(node: SelectionNode): void {
    if (node.selection.kind === 'ReferenceNode') this.visitReference(node.selection);
    else super.visitSelection(node);
  }

  protected override visitReference(node: ReferenceNode): void {
    if (!node.table && node.column.kind === 'ColumnNode') this.visitIdentifier(node.column.column);
    else super.visitReference(node);
  }

  protected override visitColumn(node: ColumnNode): void {
    this.visitIdentifier(node.column);
  }

  protected override visitTable(node: TableNode): void {
    if (node.table.schema) super.visitTable(node);
    else this.visitIdentifier(node.table.identifier);
  }

  protected override visitIdentifier(node: IdentifierNode): void {
    const { name } = node;
    let quoted = this.#quoted.get(name);
    if (quoted === undefined) {
      // Kysely has an error for it.
      if (typeof name !== 'string') return super.visitIdentifier(node);
      if (this.#quoted.size >= REMEMBERED_NAMES) this.#quoted.clear();
      quoted = `\`${this.sanitizeIdentifier(name)}\``;
      this.#quoted.set(name, quoted);
    }
    this.append(quoted);
  }
}
