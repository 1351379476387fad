import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { Database, DatabaseModule } from 'nestjs-steady-mysql';
import { attachPrisma, prismaAdapter } from 'nestjs-steady-mysql/prisma';
import { databaseUrl } from '../../reference/stacks/serve.js';
import { POOL_SIZE } from '../../reference/stacks/stack.js';
import { serveSteady } from '../../reference/stacks/steady.js';
import { PrismaClient } from '../generated/tests/client.js';
import { prismaLayer } from './queries.js';

const module = DatabaseModule.forRoot({ url: databaseUrl, pool: { max: POOL_SIZE } });
const app = await NestFactory.createApplicationContext(module, {
  logger: false,
  abortOnError: false,
});
const prisma = new PrismaClient({ adapter: prismaAdapter(app.get(Database)) });
attachPrisma(prisma);
await prisma.$connect();
await serveSteady(
  app,
  prismaLayer(() => prisma),
);
