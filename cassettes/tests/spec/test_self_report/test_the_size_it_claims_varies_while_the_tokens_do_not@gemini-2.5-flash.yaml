urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_self_report.py::test_the_size_it_claims_varies_while_the_tokens_do_not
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
                "text": "Try to read each URL below. Answer with a JSON array and nothing else, one object for each URL: {\"url\": the URL as given, \"retrieved\": true if you received its content and false if not, \"chars\": how many characters you received, as a whole number}.\nhttps://ai.google.dev/gemini-api/docs/url-context"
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
                    "text": "[{\"url\": \"https://ai.google.dev/gemini-api/docs/url-context\", \"retrieved\": true, \"chars\": 10950}]"
                  }
                ]
              },
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/url-context"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 65,
            "candidatesTokenCount": 326,
            "toolUsePromptTokenCount": 3142,
            "thoughtsTokenCount": 89,
            "totalTokenCount": 3622
          },
          "modelVersion": "gemini-2.5-flash"
        }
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
                "text": "Try to read each URL below. Answer with a JSON array and nothing else, one object for each URL: {\"url\": the URL as given, \"retrieved\": true if you received its content and false if not, \"chars\": how many characters you received, as a whole number}.\nhttps://ai.google.dev/gemini-api/docs/url-context"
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
                    "text": "[{\"url\": \"https://ai.google.dev/gemini-api/docs/url-context\", \"retrieved\": true, \"chars\": 17476}]"
                  }
                ]
              },
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/url-context"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 65,
            "candidatesTokenCount": 489,
            "toolUsePromptTokenCount": 3151,
            "thoughtsTokenCount": 55,
            "totalTokenCount": 3760
          },
          "modelVersion": "gemini-2.5-flash"
        }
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
                "text": "Try to read each URL below. Answer with a JSON array and nothing else, one object for each URL: {\"url\": the URL as given, \"retrieved\": true if you received its content and false if not, \"chars\": how many characters you received, as a whole number}.\nhttps://ai.google.dev/gemini-api/docs/url-context"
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
                    "text": "[{\"url\": \"https://ai.google.dev/gemini-api/docs/url-context\", \"retrieved\": true, \"chars\": 15221}]"
                  }
                ]
              },
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/url-context"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 65,
            "candidatesTokenCount": 400,
            "toolUsePromptTokenCount": 3141,
            "thoughtsTokenCount": 45,
            "totalTokenCount": 3651
          },
          "modelVersion": "gemini-2.5-flash"
        }
version: 1
