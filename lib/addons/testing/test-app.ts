import type { INestApplicationContext } from '@nestjs/common';
import { filledText } from '../../config/fields.js';
import { type Given, readOptions, type Shape } from '../../config/section.js';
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

/** @internal A helper's own options, and `database`. */
export function readTestOptions<Fields extends Shape>(
  fields: Fields,
  options: TestOptions,
): Given<Fields> & TestOptions {
  return readOptions({ ...fields, database: filledText }, options, '') as Given<Fields> &
    TestOptions;
}

/** @internal */
export function runtimeOf(app: TestApp, options: TestOptions): Runtime {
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
