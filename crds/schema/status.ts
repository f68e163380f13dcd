import { z } from 'zod';

const time = z.iso.datetime();

const condition = z.object({
  type: z.string().describe('Accepted, ResolvedRefs or Ready.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether it holds.'),
  reason: z.string().describe('The cause, as one word.'),
  message: z.string().describe('The cause, and what to do about it.'),
  observedGeneration: z.int().describe('The generation that it describes.'),
  lastTransitionTime: time.describe('When status last changed.'),
});

export const commonStatus = z.object({
  observedGeneration: z.int().optional().describe('The generation that the operator last compiled.'),
  conditions: z
    .array(condition)
    .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['type'] })
    .optional()
    .describe('Ready is true once every serving gateway has loaded this generation.'),
});

export const virtualKeyStatus = commonStatus.extend({
  secretName: z.string().optional().describe('The Secret that holds the token.'),
  mintedAt: time.optional().describe('When the current token was minted.'),
});

const limitStatus = z.object({
  unit: z.string().describe('usd, requests or tokens.'),
  per: z.string().describe('The window.'),
  limit: z.number().describe('The limit, in its unit, with any extra.'),
  extra: z
    .array(
      z.object({
        amount: z.number().describe("In the limit's unit."),
        until: time.describe('When it ends.'),
      }),
    )
    .optional()
    .describe('The increases that are in force.'),
  used: z.number().describe('What this window has used. With "each", the fullest allowance.'),
  subject: z.string().optional().describe('With "each", whose allowance that is.'),
  resetsAt: time
    .optional()
    .describe('When the window ends. Absent until first use opens it, and for "forever".'),
  state: z.enum(['OK', 'Warning', 'Exhausted']).describe('Warning from 80%, Exhausted at 100%.'),
});

export const budgetStatus = commonStatus.extend({
  used: z.string().optional().describe('The use of the fullest USD limit, or else of the fullest limit.'),
  limit: z.string().optional().describe('That limit.'),
  resetsAt: time.optional().describe("When that limit's window ends."),
  state: limitStatus.shape.state.optional().describe('The worst state among the limits.'),
  limits: z.array(limitStatus).optional().describe('Every limit that has a window.'),
  saved: z
    .array(z.string())
    .optional()
    .describe(
      'What is restored if Redis loses it. Each line has an allowance, its use (USD in billionths), ' +
        'the end of its window and the start of its count (both in Unix ms).',
    ),
  unsaved: z.int().optional().describe('How many allowances in use did not fit in "saved".'),
});

export type Condition = z.output<typeof condition>;
export type LimitStatus = z.output<typeof limitStatus>;
export type Status = z.output<typeof virtualKeyStatus> & z.output<typeof budgetStatus>;
