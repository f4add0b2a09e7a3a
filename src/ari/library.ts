/** `ari-client`, and the library that sends its requests. */
// @ts-expect-error: it has no types.
export { default as ari } from 'ari-client';
// @ts-expect-error: nor has this.
export { default as swagger } from 'swagger-client';
