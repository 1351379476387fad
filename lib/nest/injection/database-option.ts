import { isRecord } from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { readSection } from '../../config/section.js';
import { databaseName } from './database-name.js';

/**
 * Checks the `database` option of a decorator or an interceptor. The caller checks the others.
 * `refused` has advice for the options that `owner` does not take.
 */
export function checkDatabaseOption(
  owner: string,
  options: unknown,
  refused: Readonly<Record<string, string>> = {},
): void {
  const problems = new Problems();
  if (isRecord(options)) {
    const own = ['database', ...Object.keys(refused)].map((key) => [key, options[key]]);
    readSection({ database: databaseName }, Object.fromEntries(own), '', problems, refused);
  } else {
    problems.add(owner, 'takes an object');
  }
  problems.throwIfAny();
}
