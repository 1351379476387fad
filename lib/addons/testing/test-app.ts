import type { INestApplicationContext } from '@nestjs/common';
import { unknownKeyProblems } from '../../config/unknown-keys.js';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { getManagerToken } from '../../nest/injection/tokens.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';

/** A Nest application or a compiled testing module. */
export type TestApp = Pick<INestApplicationContext, 'get'>;

/** Which database a test helper works on. */
export interface TestOptions {
  /** The `name` of the database. */
  database?: string;
}

/** @internal */
export function assertKnownOptions(options: object, known: readonly string[]): void {
  const problems = unknownKeyProblems(options, known);
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}

/** @internal */
export function runtimeOf(app: TestApp, options: TestOptions, ...otherKeys: string[]): Runtime {
  assertKnownOptions(options, ['database', ...otherKeys]);
  if (typeof app?.get !== 'function') {
    throw new DatabaseConfigError([
      'the first argument must be a Nest application or a compiled testing module',
    ]);
  }
  const { database = DEFAULT_NAME } = options;
  try {
    return app.get<TransactionManager>(getManagerToken(database)).runtime;
  } catch (cause) {
    throw new DatabaseConfigError([`the app has no database named "${database}"`], { cause });
  }
}
