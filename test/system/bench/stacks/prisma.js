import { LIST } from './statements.js';

/** The bank's methods on `this.prisma`. Each stack gets a class of its own to decorate. */
export function prismaBank() {
  return class {
    read(id) {
      return this.prisma.account.findUnique({ where: { id } });
    }

    list() {
      return this.query(LIST);
    }

    async transfer(from, to) {
      await this.#add(from, -1);
      await this.#add(to, 1);
      await this.prisma.transfer.create({ data: { source: from, target: to, cents: 1 } });
    }

    async query(text) {
      return await this.prisma.$queryRawUnsafe(text);
    }

    async unit(work) {
      return await work((text) => this.query(text));
    }

    #add(id, increment) {
      return this.prisma.account.update({ where: { id }, data: { cents: { increment } } });
    }
  };
}
