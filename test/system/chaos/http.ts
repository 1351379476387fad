export interface Reply {
  /** 0 if no reply came. */
  status: number;
  body: any;
}

/** A GET, or with a body a POST. It never rejects. */
export async function call(url: string, body?: object, idempotencyKey?: string): Promise<Reply> {
  try {
    const response = await fetch(url, {
      method: body ? 'POST' : 'GET',
      body: body && JSON.stringify(body),
      headers: {
        'content-type': 'application/json',
        ...(idempotencyKey && { 'idempotency-key': idempotencyKey }),
      },
      signal: AbortSignal.timeout(60_000),
    });
    return { status: response.status, body: await response.json() };
  } catch (error) {
    return { status: 0, body: { message: String((error as Error).cause ?? error) } };
  }
}
