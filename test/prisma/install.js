// Installs the last commit outside the checkout. There it generates a client, compiles the examples
// of docs/prisma.md and runs them, as an ES module and as CommonJS.
import { equal } from 'node:assert/strict';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileNamedIn } from '../../scripts/checks/markdown.js';
import { projectRoot } from '../../scripts/ensure-dependencies.js';
import { npm, run } from '../../tools/server/commands.js';
import { startServer } from '../../tools/server/index.js';
import { codeBlocks } from '../system/install/code-blocks.js';
import { execute, newDatabase } from '../system/install/databases.js';
import { pack } from '../system/install/tarball.js';
import { generateClient, prismaFolder } from './prepare.js';

const TABLE = `create table Account (id int auto_increment primary key,
  email varchar(191) not null unique, funds decimal(20, 2) not null default 0);
  insert into Account values (1, 'a', 100000000000000000), (2, 'b', 0)`;

const MAIN = `import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { Bank, BankModule } from './bank.js';

async function main() {
  const app = await NestFactory.createApplicationContext(BankModule, { logger: ['error'] });
  await app.get(Bank).transfer(1, 2, '0.01');
  const code = await app.get(Bank).transfer(1, 3, '5').catch((error) => error.code);
  console.log(typeof require === 'function' ? 'commonjs' : 'module', code);
  await app.close();
}
void main();
`;

const COMPILER_OPTIONS = {
  module: 'nodenext',
  target: 'ES2023',
  types: ['node'],
  strict: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  skipLibCheck: true,
  rootDir: 'src',
  outDir: 'dist',
};

function save(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
}

async function install(folder) {
  const clone = join(folder, 'clone');
  await run('git', ['clone', '--quiet', projectRoot, clone]);
  const manifest = join(prismaFolder, 'node_modules/prisma/package.json');
  const dependencies = {
    'nestjs-steady-mysql': `file:${(await pack(clone)).path}`,
    '@prisma/client': JSON.parse(readFileSync(manifest, 'utf8')).version,
    '@nestjs/common': '^11',
    '@nestjs/core': '^11',
    '@types/node': '^20',
  };
  save(join(folder, 'package.json'), { private: true, dependencies });
  await npm(['install', '--prefer-offline', '--no-audit', '--no-fund'], folder);
}

async function check(app, type, serverUrl) {
  save(join(app, 'package.json'), { type });
  save(join(app, 'tsconfig.json'), { compilerOptions: COMPILER_OPTIONS, include: ['src'] });
  save(join(app, 'src/main.ts'), MAIN);
  for (const [index, { code }] of codeBlocks(join(projectRoot, 'docs/prisma.md')).entries()) {
    save(join(app, fileNamedIn(code) ?? `src/example-${index}.ts`), code);
  }
  await generateClient(join(app, 'prisma/schema.prisma'));
  await run(process.execPath, [join(projectRoot, 'node_modules/typescript/bin/tsc'), '-p', app]);

  const { env, rootUrl } = await newDatabase(serverUrl);
  await execute(rootUrl, TABLE);
  equal(await run(process.execPath, ['dist/main.js'], { cwd: app, env }), `${type} P2025\n`);
  const rows = await execute(rootUrl, 'select funds from Account order by id');
  equal(rows.map(({ funds }) => funds).join(), '99999999999999999.99,0.01');
  console.log(`ok    Prisma in an installed app, as ${type}`);
}

const temp = realpathSync(mkdtempSync(join(tmpdir(), 'steady-prisma-')));
process.on('exit', () => rmSync(temp, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
// npm would install into this project.
delete process.env.npm_config_local_prefix;

const [server] = await Promise.all([startServer({ flavour: 'mysql' }), install(temp)]);
try {
  await Promise.all(
    ['module', 'commonjs'].map((type) => check(join(temp, type), type, server.url)),
  );
} finally {
  await server.stop();
}
