// Makes one transfer with the README's example, which the install test saves as readme.ts.
import { NestFactory } from '@nestjs/core';
import { AppModule, Transfers } from './readme.js';

async function main(): Promise<void> {
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
  await app.get(Transfers).send(1, 2, 250);
  await app.close();
}

void main();
