import 'reflect-metadata';
import { Inject, Injectable } from '@nestjs/common';

// The benchmark runs as plain JavaScript on the built package, so it applies decorators by hand.

export function injectable(type, ...tokens) {
  tokens.forEach((token, index) => Inject(token)(type, undefined, index));
  Injectable()(type);
  return type;
}

export function decorate(type, method, ...decorators) {
  const descriptor = Object.getOwnPropertyDescriptor(type.prototype, method);
  const decorated = Reflect.decorate(decorators, type.prototype, method, descriptor);
  Object.defineProperty(type.prototype, method, decorated);
}
