import { All, applyDecorators, Controller, Req, Res } from '@nestjs/common';
import { vi } from 'vitest';

type Handler = (request: any, reply: any) => unknown;

/** A controller whose one route, `/` for every method, does what the test later gives `handler`. */
export function route(...decorators: MethodDecorator[]) {
  const handler = vi.fn<Handler>();

  @Controller()
  class Routes {
    @All()
    @applyDecorators(...decorators)
    handle(@Req() request: unknown, @Res({ passthrough: true }) reply: unknown) {
      return handler(request, reply);
    }
  }
  return { handler, controllers: [Routes] };
}
