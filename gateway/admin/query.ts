import type { FastifyRequest } from 'fastify';

export const queryOf = ({ url }: FastifyRequest): URLSearchParams =>
  new URLSearchParams(url.slice(`${url}?`.indexOf('?')));
