import {
  type BinaryOperationNode,
  type ColumnNode,
  type CompiledQuery,
  type DeleteQueryNode,
  type IdentifierNode,
  MysqlQueryCompiler,
  type OperationNode,
  type OperatorNode,
  type QueryId,
  type ReferenceNode,
  type RootOperationNode,
  type SelectionNode,
  type TableNode,
  type ValueNode,
} from 'kysely';
import { SqlBuilder } from './sql-builder.js';

const REMEMBERED_NAMES = 5_000;

/** Gives the same SQL as Kysely's compiler. Most nodes are names and values, which it takes in one step. */
export class SteadyCompiler extends MysqlQueryCompiler {
  readonly #quoted = new Map<string, string>();
  readonly #sql = new SqlBuilder();

  override compileQuery(node: RootOperationNode, queryId: QueryId): CompiledQuery {
    this.#sql.start();
    return super.compileQuery(node, queryId);
  }

  protected override getSql(): string {
    return this.#sql.text;
  }

  protected override append(part: string): void {
    this.#sql.append(part);
  }

  /** At the root Kysely reads index -1, which V8 looks up as a name. */
  protected override get parentNode(): OperationNode | undefined {
    return this.nodeStack.at(-2);
  }

  protected override compileList(nodes: readonly OperationNode[], separator = ', '): void {
    for (let index = 0; index < nodes.length; index++) {
      if (index > 0) this.append(separator);
      this.#visitChild(nodes[index]!);
    }
  }

  protected override visitBinaryOperation(node: BinaryOperationNode): void {
    this.#visitChild(node.leftOperand);
    this.append(' ');
    this.#visitChild(node.operator);
    this.append(' ');
    this.#visitChild(node.rightOperand);
  }

  /** The one difference: Kysely writes RETURNING before ORDER BY and LIMIT, and MariaDB wants it last. */
  protected override visitDeleteQuery(node: DeleteQueryNode): void {
    const { returning, endModifiers = [] } = node;
    if (!returning) return super.visitDeleteQuery(node);
    const rest = { ...node, returning: undefined };
    super.visitDeleteQuery({ ...rest, endModifiers: [returning, ...endModifiers] });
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

  /** Like `visitNode`, but skips its stack and look-up for nodes that no subquery can be in. */
  #visitChild(node: OperationNode): void {
    switch (node.kind) {
      case 'ReferenceNode':
        return this.visitReference(node as ReferenceNode);
      case 'ColumnNode':
        return this.visitColumn(node as ColumnNode);
      case 'TableNode':
        return this.visitTable(node as TableNode);
      case 'OperatorNode':
        return this.visitOperator(node as OperatorNode);
      case 'ValueNode':
        return this.visitValue(node as ValueNode);
      case 'SelectionNode': {
        const { selection } = node as SelectionNode;
        if (selection.kind === 'ReferenceNode') return this.visitReference(selection);
      }
    }
    this.visitNode(node);
  }
}
