// Writes the types of the tables in DATABASE_URL. kysely-codegen's own command takes no dialect of ours.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Kysely } from 'kysely';
import { generate, getDialect } from 'kysely-codegen';
import { createDialect, databaseOptionsFromEnv } from 'nestjs-steady-mysql';

// The file that kysely-ctl reads for the other db: scripts. The environment wins over it.
const envFile = new URL('.env', import.meta.url);
if (existsSync(envFile)) process.loadEnvFile(envFile);

const db = new Kysely({ dialect: createDialect(databaseOptionsFromEnv()) });
try {
  await generate({
    db,
    dialect: getDialect('mysql'),
    outFile: fileURLToPath(new URL('src/database/schema.ts', import.meta.url)),
    excludePattern: 'steady_*',
  });
} finally {
  await db.destroy();
}
