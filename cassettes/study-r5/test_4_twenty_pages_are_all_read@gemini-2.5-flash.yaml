urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_url_context.py::test_4_twenty_pages_are_all_read
  model: gemini-2.5-flash
interactions:
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/models/gemini-2.5-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://ai.google.dev/gemini-api/docs/url-context\nhttps://ai.google.dev/gemini-api/docs/google-search\nhttps://ai.google.dev/gemini-api/docs/function-calling\nhttps://ai.google.dev/gemini-api/docs/code-execution\nhttps://ai.google.dev/gemini-api/docs/long-context\nhttps://ai.google.dev/gemini-api/docs/text-generation\nhttps://ai.google.dev/gemini-api/docs/image-understanding\nhttps://ai.google.dev/gemini-api/docs/audio\nhttps://ai.google.dev/gemini-api/docs/video-understanding\nhttps://ai.google.dev/gemini-api/docs/document-processing\nhttps://ai.google.dev/gemini-api/docs/structured-output\nhttps://ai.google.dev/gemini-api/docs/thinking\nhttps://ai.google.dev/gemini-api/docs/embeddings\nhttps://ai.google.dev/gemini-api/docs/caching\nhttps://ai.google.dev/gemini-api/docs/files\nhttps://ai.google.dev/gemini-api/docs/tokens\nhttps://ai.google.dev/gemini-api/docs/safety-settings\nhttps://ai.google.dev/gemini-api/docs/rate-limits\nhttps://ai.google.dev/gemini-api/docs/pricing\nhttps://ai.google.dev/gemini-api/docs/models"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": ""
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/caching"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/image-understanding"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/safety-settings"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/google-search"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/text-generation"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/long-context"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/video-understanding"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/document-processing"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/structured-output"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/rate-limits"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/function-calling"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/url-context"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/models"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/code-execution"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/files"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/pricing"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/thinking"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/embeddings"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/tokens"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/audio"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 380,
            "candidatesTokenCount": 711,
            "toolUsePromptTokenCount": 111326,
            "thoughtsTokenCount": 84,
            "totalTokenCount": 112501
          },
          "modelVersion": "gemini-2.5-flash"
        }
version: 1
