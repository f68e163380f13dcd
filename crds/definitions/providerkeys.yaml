# Generated from crds/schema by "make generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: providerkeys.weir.dev
spec:
  group: weir.dev
  scope: Namespaced
  names:
    kind: ProviderKey
    listKind: ProviderKeyList
    plural: providerkeys
    singular: providerkey
    categories:
      - weir
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Provider
          type: string
          jsonPath: .spec.provider
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: One credential, or one server, of a Provider.
          type: object
          required:
            - spec
          properties:
            spec:
              description: The desired ProviderKey.
              type: object
              properties:
                provider:
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  description: The Provider that this key belongs to.
                secretRef:
                  description: Where the credential is. Omit it for the pod's cloud identity, or a server that needs none.
                  type: object
                  properties:
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      description: A Secret in the same namespace.
                    key:
                      description: The entry that holds the API key, or a Google service account's JSON. Without it, Bedrock reads AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and Azure reads AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_CLIENT_SECRET.
                      type: string
                      maxLength: 253
                      pattern: ^[-._a-zA-Z0-9]+$
                  required:
                    - name
                models:
                  maxItems: 512
                  type: array
                  items:
                    type: string
                    maxLength: 512
                    pattern: ^[!-~]+$
                  x-kubernetes-list-type: set
                  x-kubernetes-validations:
                    - rule: size(self) == 1 || !('*' in self)
                      message: '"*" already means all. Write ["*"] alone, or list the names without it.'
                  description: "The models that this key serves, or an MCP server's tools: [\"*\"] for all, [] for none. \"regex:<RE2>\" matches whole names."
                blockedModels:
                  description: Models that it never serves, whatever models says.
                  maxItems: 512
                  type: array
                  items:
                    type: string
                    maxLength: 512
                    pattern: ^[!-~]+$
                  x-kubernetes-list-type: set
                weight:
                  default: 1
                  description: Its share of the traffic. At 0 it is used only when the other keys fail.
                  type: number
                  minimum: 0
                  maximum: 1000000
                baseUrl:
                  description: A server of this key's own, in place of the Provider's.
                  type: string
                  maxLength: 2048
                  pattern: ^https?:\/\/([-A-Za-z0-9_.]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(\/[-A-Za-z0-9_.~%:@+=,/]*)?$
                aws:
                  description: For a Provider of type bedrock.
                  type: object
                  properties:
                    region:
                      type: string
                      maxLength: 63
                      pattern: ^[a-z0-9][-a-z0-9]*$
                      description: The region to call, such as us-east-1.
                    roleArn:
                      description: A role to assume.
                      type: string
                      maxLength: 2048
                      pattern: ^arn:[-a-z]+:iam::[0-9]+:role\/[!-~]+$
                    externalId:
                      description: The external id that the role demands.
                      type: string
                      minLength: 2
                      maxLength: 1224
                  required:
                    - region
                gcp:
                  description: For a Provider of type vertex.
                  type: object
                  properties:
                    project:
                      description: "Default: the service account's."
                      type: string
                      maxLength: 128
                      pattern: ^[a-z0-9][-a-z0-9.:]*$
                    location:
                      description: "Such as us-central1. Default: global."
                      type: string
                      maxLength: 63
                      pattern: ^[a-z0-9][-a-z0-9]*$
                azure:
                  description: For a Provider of type azure.
                  type: object
                  properties:
                    apiVersion:
                      type: string
                      maxLength: 63
                      pattern: ^[a-z0-9][-a-z0-9]*$
                      description: Calls the dated API, such as 2024-10-21, instead of v1.
                  required:
                    - apiVersion
              required:
                - provider
                - models
            status:
              description: What the operator last saw.
              type: object
              properties:
                observedGeneration:
                  description: The generation that the operator last compiled.
                  type: integer
                  minimum: -9007199254740991
                  maximum: 9007199254740991
                conditions:
                  description: Ready is true once every serving gateway has loaded this generation.
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: Accepted, ResolvedRefs or Ready.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: The cause, as one word.
                      message:
                        type: string
                        description: The cause, and what to do about it.
                      observedGeneration:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: The generation that it describes.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When status last changed.
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
