import { deepEqual, ok } from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { newDatabase } from './databases.js';

const IMPORT = "import { TypeOrmDatabaseModule } from 'nestjs-steady-mysql/typeorm';\n";

/**
 * Copies the TypeORM app, with the one line changed that the docs ask for.
 * @param {string} dir
 */
export function writeMovedApp(dir) {
  const before = readFileSync(join(dir, 'src/typeorm-app.ts'), 'utf8');
  const after = before.replace('TypeOrmModule.forRoot(', 'TypeOrmDatabaseModule.forRoot(');
  ok(after !== before, 'The TypeORM app has no TypeOrmModule.forRoot.');
  writeFileSync(join(dir, 'src/typeorm-app-moved.ts'), IMPORT + after);
}

/**
 * Runs the built app before and after the change, each on a new database.
 * @param {(command: string, args: string[], env?: NodeJS.ProcessEnv) => Promise<string>} inApp
 * @param {string} serverUrl
 */
export async function compareTypeOrmApps(inApp, serverUrl) {
  /** @param {string} file */
  const answersOf = async (file) => {
    const { env } = await newDatabase(serverUrl);
    return JSON.parse(await inApp('node', [file], { ...env, TZ: 'America/New_York' }));
  };
  const before = await answersOf('dist/typeorm-app.js');
  deepEqual(before.statuses, [201, 201, 409, 201, 201, 201, 400, 200]);
  deepEqual(await answersOf('dist/typeorm-app-moved.js'), before);
}
