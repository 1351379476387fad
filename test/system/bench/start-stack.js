import { Controller, Module, Param, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { decorate, injectable } from './decorate.js';

/** A Nest app on Express around one stack's bank. All stacks get the same controller. */
export async function startStack(stack, url, ssl) {
  const { imports, Bank } = await (await import(`./stacks/${stack}.js`)).create(url, ssl);

  class Transfers {
    constructor(bank) {
      this.bank = bank;
    }

    async send({ from, to }) {
      await this.bank.transfer(Number(from), Number(to));
      return { sent: true };
    }
  }
  Param()(Transfers.prototype, 'send', 0);
  decorate(Transfers, 'send', Post(':from/:to'));
  Controller()(injectable(Transfers, Bank));
  class App {}
  Module({ imports, providers: [Bank], controllers: [Transfers] })(App);

  const app = await NestFactory.create(App, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  return { bank: app.get(Bank), port: app.getHttpServer().address().port };
}
