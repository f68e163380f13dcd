export interface ListedModel {
  provider: string;
  model: string;
  /** The request types that it serves, where its provider says. */
  methods?: readonly string[];
  /** It makes embeddings. */
  embeds?: boolean;
  /** `provider/model`, or a name that a RoutingRule serves. */
  id: string;
}

/** A model list in one SDK's shape. `one` is the reply for a single model. */
export interface ListShape {
  one(model: ListedModel): object;
  all(items: object[], models: ListedModel[]): object;
}

export const openAiList: ListShape = {
  one: ({ id, provider, methods }) => ({
    id,
    object: 'model',
    created: 0,
    owned_by: provider,
    supported_methods: methods,
  }),
  all: (data) => ({ object: 'list', data }),
};

export const anthropicList: ListShape = {
  one: ({ id }) => ({ type: 'model', id, display_name: id, created_at: '1970-01-01T00:00:00Z' }),
  all: (data, models) => ({
    data,
    has_more: false,
    first_id: models[0]?.id ?? null,
    last_id: models.at(-1)?.id ?? null,
  }),
};

export const geminiList: ListShape = {
  one: ({ id, embeds }) => ({
    name: `models/${id}`,
    displayName: id,
    supportedGenerationMethods: embeds ? ['embedContent'] : ['generateContent', 'countTokens'],
  }),
  all: (models) => ({ models }),
};

export const bedrockList: ListShape = {
  one: ({ id, provider }) => ({ modelId: id, modelArn: id, modelName: id, providerName: provider }),
  all: (modelSummaries) => ({ modelSummaries }),
};
